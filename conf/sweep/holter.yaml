# @package _global_
# ecgnets train experiment=holter sweep=holter
# Cross-validation over the training patients. The test data are left out, so that nothing is chosen by them.
export: false
figures: false
data:
  test: []
  test_strips: []
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model.width: 48,64
      data.fold: range(5)
