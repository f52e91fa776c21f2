_target_: ecgnets.datamodules.st_labels.LabelledShapes
path: ???  # a table of record, lead, time_s, shape and, optionally, patient
frames: isoelectric  # or paper
frames_per_class: null
fs: null  # for recordings that state no rate
units: null
val_share: 0.2
test_share: 0.2
seed: ${seed}
