# pip install mlflow
mlflow:
  _target_: lightning.pytorch.loggers.MLFlowLogger
  tracking_uri: ${oc.env:MLFLOW_TRACKING_URI,null}  # null is mlflow.db in the run's folder
  experiment_name: ecgnets
  run_name: null
