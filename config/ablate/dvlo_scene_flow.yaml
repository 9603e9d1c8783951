# The metrics of DVLO's Table 5, at compact size on simulated flow.
format_version: 1
recipe: dvlo_compact
common: {network: {scene_flow: true}, epochs: 3}
variants:
  scene flow: {}
