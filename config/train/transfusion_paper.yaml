# TransFusionOdom as published, on KITTI. Sequence 03 has no IMU.
format_version: 2
model: transfusion
size: paper
data:
  worlds: 0
  validation_worlds: 0
  recordings:
    - kitti_odometry/sequences/00
    - kitti_odometry/sequences/01
    - kitti_odometry/sequences/02
    - kitti_odometry/sequences/03
    - kitti_odometry/sequences/04
    - kitti_odometry/sequences/05
    - kitti_odometry/sequences/06
    - kitti_odometry/sequences/07
    - kitti_odometry/sequences/08
  test_recordings:
    - kitti_odometry/sequences/09
    - kitti_odometry/sequences/10
loss: {frame_rotation: euler, global_rotation: se3, norm: l2}
window: 8
batch_size: 16
# For a GPU of 8 GB. With 0, the whole batch needs an estimated 21 GB.
micro_batch: 2
epochs: 250
# The paper names no optimiser or rate. These are ours.
learning_rate: 0.0001
weight_decay: 0.01
precision: bf16-mixed
