task: ecgnets.training.aiqp_task.CohortTask
seed: 0
loss: squared_error
target_loss: null
chunk_size: 16384
checkpoint_every: 10
resume: false
metric: val/score
figures: false
export: false
data:
  _target_: ecgnets.datamodules.qrs_cohort.SimulatedCohort
  patients: 4
  duration_s: 40
  contrast: injected
  shape: burst
  injected_uv: 10.0
  val_share: 0.3
  test_share: 0.3
  seed: ${seed}
model:
  _target_: ecgnets.nn.NARX
  ny: 1
  nu: 1
  n_units: 2
optimizer:
  _target_: ecgnets.optim.BatchedLevenbergMarquardt
  damping: 1.0
  tolerance: 0.001
trainer:
  accelerator: auto
  devices: 1
  num_nodes: 1
  strategy: auto
  precision: 64-true
  max_epochs: 4
  check_val_every_n_epoch: 10
  log_every_n_steps: 10
  num_sanity_val_steps: 0
  enable_checkpointing: true
  enable_progress_bar: true
aiqp:
  starts: 1
