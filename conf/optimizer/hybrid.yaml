defaults:
  - adaptive
  - _self_

_target_: ecgnets.optim.HybridLearning
