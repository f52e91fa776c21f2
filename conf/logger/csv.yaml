csv:
  _target_: ecgnets.training.loggers.ResumableCSV
  save_dir: null  # the run's folder
  name: csv
  version: ""
