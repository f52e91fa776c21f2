# @package _global_
# Optuna on the validation score. On raw leads, optimizer.lr and model.width replace the two parameters below.
# ecgnets train experiment=nebf_paper sweep=search
defaults:
  - override /hydra/sweeper: optuna

hydra:
  mode: MULTIRUN
  sweeper:
    direction: maximize
    n_trials: 20
    n_jobs: 1
    sampler:
      seed: 0
    params:
      model.n_units: range(4,33)
      init.width_scale: interval(0.5,5.0)
