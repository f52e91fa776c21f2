# @package _global_
# ecgnets train experiment=nebf_paper sweep=nebf_paper
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model.n_units: 4,8,16
      init.width_scale: 1,3
      seed: range(3)
