# @package _global_
# The shipped beat model.
defaults:
  - override /data: beats
  - override /model: nebf
  - override /init: fcm_per_class
  - override /optimizer: adam

task: ecgnets.training.beats_task.BeatsTask
loss: cross_entropy
checkpoint_every: 2
model:
  n_units: 56
init:
  m: 1.2
  width_scale: 4.0
  max_iterations: 8
optimizer:
  lr: 0.01
  batch_size: 1024
  cosine_decay: true
trainer:
  precision: 32-true
  max_epochs: 10
  check_val_every_n_epoch: 1
  log_every_n_steps: 1
