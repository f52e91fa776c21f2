# @package _global_
# ecgnets train experiment=finetune data.folder=DIR
# Go on from the shipped `holter`, on what `ecgnets beats --corrections` wrote. A fifth of the records are left
# out, and both models are scored on them. It needs no public data.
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
  lr: 0.0002
trainer:
  max_epochs: 4
