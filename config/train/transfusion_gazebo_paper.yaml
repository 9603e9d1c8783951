# TransFusionOdom on the one bag of its synthetic set that is public. List any others that you have.
format_version: 2
model: transfusion
size: paper
data:
  worlds: 0
  validation_worlds: 0
  recordings:
    - gazebo/example.bag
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
