# TransFusionOdom's Table IV, at compact size on a short budget.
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
variants:
  (1) concat, concat: {network: {pair_fusion: concat, modal_fusion: concat}}
  (2) SMAF, SMAF: {network: {modal_fusion: smaf}}
  (3) Transformer, Transformer: {network: {pair_fusion: transformer}}
  (4) concat, SMAF: {network: {pair_fusion: concat, modal_fusion: smaf}}
  (5) concat, Transformer: {network: {pair_fusion: concat}}
  (6) SMAF, Transformer: {}
  (7) as 6, fixed tokens: {network: {tokens: fixed}}
  as 6, single layer: {network: {layers: single}}
