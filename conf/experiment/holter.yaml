# @package _global_
# The shipped network for beats and rhythm on raw leads.
defaults:
  - override /data: holter
  - override /model: holter
  - override /init: null
  - override /optimizer: adam

task: ecgnets.training.holter_task.HolterTask
start_from: null  # a saved model, or holter, to go on from
loss: cross_entropy
checkpoint_every: 5
optimizer:
  lr: 0.003
  weight_decay: 0.05
  batch_size: null  # see data.batch_s
  cosine_decay: true
trainer:
  precision: 32-true
  gradient_clip_val: 1.0
  max_epochs: 80
  check_val_every_n_epoch: 5
