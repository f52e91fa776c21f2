task: ecgnets.training.supervised.SupervisedTask
seed: 0
loss: cross_entropy
target_loss: null
chunk_size: 16384
checkpoint_every: 50
resume: false
metric: val/score
figures: false
export: false
data:
  _target_: ecgnets.datamodules.simulated.SimulatedBeats
  patients: 5
  duration_s: 20
  noise_mv: 0.015
  seed: ${seed}
model:
  _target_: ecgnets.nn.NEBF
  n_units: 4
init:
  _target_: ecgnets.init.init_fcm
  per_class: false
  m: 2.0
  width_scale: 3.0
  max_iterations: 100
optimizer:
  _target_: torch.optim.AdamW
  lr: 0.01
  weight_decay: 0.0
  batch_size: 32
  cosine_decay: false
trainer:
  accelerator: auto
  devices: 1
  num_nodes: 1
  strategy: auto
  precision: 64-true
  max_epochs: 12
  check_val_every_n_epoch: 10
  log_every_n_steps: 10
  num_sanity_val_steps: 0
  enable_checkpointing: true
  enable_progress_bar: true
