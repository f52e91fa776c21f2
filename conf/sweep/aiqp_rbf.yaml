# @package _global_
# ecgnets train experiment=aiqp_rbf sweep=aiqp_rbf
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model.n_units: 15,20,25,30
      aiqp.width_ms: 4,6,8
