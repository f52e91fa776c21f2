# @package _global_
# ecgnets train experiment=st sweep=st
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      init.units_per_class: 4,8,16
      optimizer.lr: 0.005,0.02
      seed: range(3)
