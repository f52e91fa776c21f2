# Records are the sets DS1, DS2, paced and svdb_half; PhysioNet records such as mitdb/100; or paths.
# Strips are those three databases, or tables of your own with the columns record and label.
_target_: ecgnets.datamodules.holter.labelling.HolterData
train: [DS1, paced, svdb_half]
val: []
test: [DS2]
strips: [challenge-2017, ecg-arrhythmia, ptb-xl]
test_strips: [challenge-2017, ecg-arrhythmia, ptb-xl]  # other patients of the same
monitored: auto  # of challenge-2015, vfdb and qtdb_sinus; auto takes them with public strips, if they can be had
folder: null  # of your own annotated records; with train and test null, a fifth of them are tested
annotator: atr
lead: null  # all ECG leads
fold: null  # 0 to folds - 1: validate on that share of the training records and strips
folds: 5
spliced: 6000  # simulated recordings: the training patients' beats in drawn rhythms
recorded_noise: true  # of nstdb
shares: {records: 0.4, strips: 0.21, spliced: 0.3, monitored: 0.09}
batch_s: 900
batches: 200  # in an epoch
skip_s: 0  # 300 leaves out the first five minutes, as EC57 does
allow_overlap: false
workers: ${workers}
seed: ${seed}
