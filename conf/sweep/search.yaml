# @package _global_
# Optuna on the validation score, for any experiment with a basis network:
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
