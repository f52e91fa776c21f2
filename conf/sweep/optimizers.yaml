# @package _global_
# ecgnets train experiment=nebf_paper sweep=optimizers
# The initialisers and the optimisers, on one split. Each pair gets a folder of seeds, for ecgnets compare.
data:
  seed: 0
hydra:
  mode: MULTIRUN
  sweep:
    subdir: ${hydra:runtime.choices.init}_${hydra:runtime.choices.optimizer}/seed${seed}
  sweeper:
    params:
      init: fcm,ols,random
      optimizer: hybrid,adaptive,lm,adam,lbfgs
      seed: range(3)
