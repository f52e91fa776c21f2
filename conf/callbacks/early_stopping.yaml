# @package _global_
# To save the best epoch as well: callbacks=[early_stopping,best]
callbacks:
  early_stopping:
    _target_: lightning.pytorch.callbacks.EarlyStopping
    monitor: val/loss
    mode: min
    patience: 20  # validations with no gain
    min_delta: 0.0
trainer:
  check_val_every_n_epoch: 1
