# @package _global_
# ecgnets train experiment=records data=ptbxl sweep=heads, or experiment=holter data.fold=0 data.test=[]
# Each head gets a folder of seeds, as in: ecgnets compare SWEEP/nebf SWEEP/mlp
hydra:
  mode: MULTIRUN
  sweep:
    subdir: ${model.head}/seed${seed}
  sweeper:
    params:
      seed: range(3)
      model.head: nebf,rbf,mlp,linear
