# @package _global_
# Liu and Tang: R-to-R frames, a unit on every training frame, and only the weights trained.
# data.frames_per_class=10 gives the paper's training set; init.units_per_class=1 its 54×9×9 network.
defaults:
  - override /data: st_imposed
  - override /model: growing_rbf
  - override /init: subnetworks
  - override /optimizer: adaptive

target_loss: 0.001
chunk_size: 1024
data:
  frames: paper
  frames_per_class: 200
model:
  radius: 3.0
  train_widths: false
init:
  units_per_class: null
  width: 0.25
optimizer:
  lr: 10.0
trainer:
  max_epochs: 50
