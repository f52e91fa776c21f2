# @package _global_
# The shipped ST model that knows the lead.
defaults:
  - st
  - override /data: st_leads
  - _self_

init:
  units_per_class: 24
  least_width: 0.04  # far from a limit, its feature is constant
optimizer:
  batch_size: 512
trainer:
  max_epochs: 20
