# svdb stays out of training, so that cross-validating `holter` on it is a fair test of the detector too.
defaults:
  - holter
  - _self_

_target_: ecgnets.datamodules.holter.detection.DetectorData
train: [DS1, paced]
val: [svdb_half]
test_strips: []
spliced: 2500
shares: {records: 0.34, strips: 0.22, spliced: 0.25, monitored: 0.15}
batch_s: 500
