# Entries are the sets DS1, DS2, paced and svdb_half; PhysioNet records such as mitdb/100; or paths.
_target_: ecgnets.datamodules.beats.AnnotatedBeats
train: [DS1, paced, svdb_half]
val: []
test: [DS2]
annotator: atr
lead: null  # MLII where there is one
fold: null  # 0 to folds - 1: validate on that share of the training records
folds: 5
augment: [leads, noise, rhythms, strips, tachycardia]
jitter: 0.45
skip_s: 0  # 300 leaves out the first five minutes, as EC57 does
allow_overlap: false
seed: ${seed}
