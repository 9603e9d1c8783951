# ELiOT has no ablation table. This tries its augmentation.
format_version: 1
recipe: eliot_paper
variants:
  rigid noise: {}
  none: {data: {rigid_noise: [0, 0]}}
