# svdb stays out of training, so that cross-validating `holter` on it is a fair test of the detector too.
defaults:
  - holter
  - _self_

_target_: ecgnets.datamodules.holter.detection.DetectorData
train: [DS1, paced]
val: [svdb_half]
test_strips: []
spliced: 1500
shares: {records: 0.43, strips: 0.32, spliced: 0.21}
batch_s: 500
