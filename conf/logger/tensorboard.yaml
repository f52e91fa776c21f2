tensorboard:
  _target_: ecgnets.training.loggers.EpochTensorBoard
  save_dir: null  # the run's folder
  name: tensorboard
  version: ""
  default_hp_metric: false
