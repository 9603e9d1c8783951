# The recipe of the shipped models/transfusion.onnx.
format_version: 1
model: transfusion
size: compact
seed: 0
data:
  worlds: 900
  validation_worlds: 24
  clips_per_world: 8
window: 2
batch_size: 8
epochs: 16
learning_rate: 0.003
weight_decay: 0.02
precision: bf16-mixed
