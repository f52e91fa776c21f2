# @package _global_
# The shipped model that tells ST episodes from other excursions of the level.
defaults:
  - override /data: st_episodes
  - override /model: mlp
  - override /init: random
  - override /optimizer: adam

loss: cross_entropy
figures: false
data:
  train: [
    s20021, s20041, s20071, s20091, s20111, s20131, s20151, s20171, s20201, s20231, s20251, s20291, s20351,
    s20391, s20411, s20441, s20461, s20521, s20571, s20581, s20591, s20631, s20651, s30701, s30752,
  ]
# There are only some 250 excursions to learn from, so the network is small and stops early.
model:
  n_units: 8
optimizer:
  lr: 0.02
  batch_size: null
  cosine_decay: true
trainer:
  max_epochs: 40
