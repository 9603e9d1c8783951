# TransFusionOdom's Table V, at compact size on a short budget.
# For the paper's own, copy this with transfusion_paper and no `common`.
format_version: 1
recipe: transfusion_compact
common:
  data: {worlds: 36, validation_worlds: 12}
  epochs: 1
  batch_size: 4
  learning_rate: 0.005
  precision: 32-true
seeds: [0, 1]
vary:
  loss.frame_rotation: [euler, axis-angle, quaternion, se3]
  loss.global_rotation: [euler, axis-angle, quaternion, se3]
  loss.norm: [l1, l2]
