# The main stage of models/transfusion.onnx, which took 10 minutes on an H100 and 16 cores. It began
# from transfusion_compact's model, after three epochs of this recipe on 120 worlds. Eleven minutes
# on a CPU then took the learning rate from 0.00015 to zero.
format_version: 3
model: transfusion
size: compact
design: 3
seed: 0
warm_start: transfusion
data:
  worlds: 600
  validation_worlds: 0
  clips_per_world: 8
  realism: 0.6
  traffic: 0.55
  drives: 0.2
window: 2
batch_size: 32
epochs: 4
learning_rate: 0.0015
weight_decay: 0.02
precision: bf16-mixed
