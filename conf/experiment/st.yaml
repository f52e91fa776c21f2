# @package _global_
# The shipped ST model.
defaults:
  - override /data: st_imposed
  - override /model: growing_rbf
  - override /init: subnetworks
  - override /optimizer: adam

optimizer:
  lr: 0.02
  cosine_decay: true
trainer:
  max_epochs: 30
  check_val_every_n_epoch: 2
