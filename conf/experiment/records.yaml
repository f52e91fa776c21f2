# @package _global_
# Labels for whole ECGs: experiment=records data.path=TABLE, or experiment=records data=ptbxl
defaults:
  - override /data: records
  - override /model: records
  - override /init: null
  - override /optimizer: adam

task: ecgnets.training.records_task.RecordsTask
loss: cross_entropy  # binary, if a record may have several labels
checkpoint_every: 20
optimizer:
  lr: 0.01
  weight_decay: 0.1
  batch_size: 96
  cosine_decay: true
trainer:
  precision: 32-true
  max_epochs: 300
  check_val_every_n_epoch: 20
