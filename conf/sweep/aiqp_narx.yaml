# @package _global_
# ecgnets train experiment=aiqp_narx sweep=aiqp_narx
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      aiqp.starts: 15
      model.ny: 1,2
      model.n_units: 2,4,6,8
