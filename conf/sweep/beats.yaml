# @package _global_
# ecgnets train experiment=beats sweep=beats
# Cross-validation over the training patients. The test records are left out, so that nothing is chosen by them.
data:
  test: []
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model.n_units: 24,56
      data.jitter: 0.2,0.45
      data.fold: range(5)
