# @package _global_
# Messadeg et al.: ten features, 8 units from fuzzy c-means, squared error, hybrid learning.
defaults:
  - override /data: mitdb_paper
  - override /model: nebf
  - override /init: fcm
  - override /optimizer: hybrid

loss: squared_error
model:
  n_units: 8
trainer:
  max_epochs: 200
