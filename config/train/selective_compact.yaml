# About as much training as the shipped model had: see docs/training.md. More worlds should help.
format_version: 3
model: selective
size: compact
design: 4
data:
  worlds: 225
  validation_worlds: 30
  clips_per_world: 2
  realism: 0.2
  degrade: ["all:0.05"]
window: 11
unroll: 32
batch_size: 32
learning_rate: 0.003
weight_decay: 0.05
loss: {norm: l1, rotation_weight: 20}
epochs: 40
precision: bf16-mixed
