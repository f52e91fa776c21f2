# @package _global_
# Save the model of the best epoch, not of the last.
callbacks:
  best:
    _target_: ecgnets.training.callbacks.KeepBest
    monitor: val/score
    mode: max
trainer:
  check_val_every_n_epoch: 1
