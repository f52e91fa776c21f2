# @package _global_
# Gomis et al.: a NARX network for every lead of a cohort. Offline, add data=simulated_cohort.
defaults:
  - override /data: qrs_cohort
  - override /model: narx
  - override /init: null
  - override /optimizer: batched_lm

task: ecgnets.training.aiqp_task.CohortTask
model:
  n_units: [6, 7, 6]  # in X, Y and Z, or one number for all
aiqp:
  starts: 63  # the median one counts
checkpoint_every: 10
trainer:
  max_epochs: 50
