# @package _global_
# The shipped detector of beats, noise and ventricular flutter.
defaults:
  - override /data: detector
  - override /model: detector
  - override /init: null
  - override /optimizer: adam

task: ecgnets.training.holter_task.DetectorTask
start_from: null  # a saved model, or detector, to go on from
loss: cross_entropy
checkpoint_every: 5
optimizer:
  lr: 0.003
  weight_decay: 0.02
  batch_size: null  # see data.batch_s
  cosine_decay: true
trainer:
  precision: 32-true
  gradient_clip_val: 0.3
  max_epochs: 50
  check_val_every_n_epoch: 10
