# @package _global_
# Gaussians in time, chosen by OLS, for every lead of a cohort. Offline, add data=simulated_cohort.
defaults:
  - override /data: qrs_cohort
  - override /model: rbf
  - override /init: null
  - override /optimizer: null

task: ecgnets.training.aiqp_task.CohortTask
model:
  n_units: 30
aiqp:
  width_ms: 6.0
trainer:
  max_epochs: ${model.n_units}  # each adds a centre
