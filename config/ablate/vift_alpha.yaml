# VIFT's Table 3.3.
format_version: 1
recipe: vift_paper
common: {loss: {rpmg: false}}
vary:
  loss.rotation_weight: [1, 10, 40, 100]
