# pip install wandb
wandb:
  _target_: lightning.pytorch.loggers.WandbLogger
  save_dir: null  # the run's folder
  project: ecgnets
  name: null
  offline: false
