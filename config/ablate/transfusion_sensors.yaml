# TransFusionOdom's Table VI, at compact size on a short budget.
# For the paper's own, copy this with transfusion_paper and no `common`.
format_version: 1
recipe: transfusion_compact
common:
  data: {worlds: 36, validation_worlds: 12, setting: indoor}
  epochs: 1
  batch_size: 4
  learning_rate: 0.005
  precision: 32-true
seeds: [0, 1]
vary:
  network.sensors:
    - lidar
    - lidar camera
    - lidar depth
    - lidar imu
    - camera
    - camera depth
    - camera imu
    - camera depth imu
