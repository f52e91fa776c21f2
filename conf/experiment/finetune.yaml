# @package _global_
# ecgnets train experiment=finetune data.folder=DIR
# Go on from the shipped `holter`, on what `ecgnets beats --corrections` wrote. It needs no public data, but
# only annotated records in data.test, such as DS2, can tell whether it helped.
defaults:
  - holter
  - _self_

start_from: holter
data:
  folder: ???
  annotator: beats
  train: null
  test: null
  strips: []
  test_strips: []
  monitored: []
  # Simulated rhythms keep the model from forgetting those that the folder lacks.
  spliced: 300
  shares: {records: 0.6, spliced: 0.4}
  recorded_noise: false
  batches: 100
optimizer:
  # Eight corrected patients know less than the model does. From 0.00002 on, they made it worse for others.
  lr: 0.000004
trainer:
  max_epochs: 2
