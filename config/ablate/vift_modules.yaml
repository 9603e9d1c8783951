# VIFT's Table 3.2, and its tokenised variant.
format_version: 1
recipe: vift_paper
variants:
  MLP: {network: {head: mlp}, window: 1, loss: {rpmg: false, rotation_weight: 10}}
  L2: {loss: {norm: l2, rpmg: false, rotation_weight: 100}}
  L1: {loss: {rpmg: false, rotation_weight: 10}}
  L1, balanced: {loss: {rpmg: false, rotation_weight: 10, balance: true}}
  window of 65, balanced, RPMG: {window: 65, loss: {balance: true}}
  balanced, RPMG: {loss: {balance: true}}
  RPMG: {}
  tokens: {network: {head: tokens}}
