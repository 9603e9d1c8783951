# The first stage of models/transfusion.onnx, on pairs of scans. transfusion_loop follows it.
format_version: 2
model: transfusion
size: compact
seed: 0
data:
  worlds: 400
  validation_worlds: 24
  clips_per_world: 8
  realism: 0.6
window: 2
batch_size: 8
epochs: 5
learning_rate: 0.002
weight_decay: 0.02
precision: bf16-mixed
