# ecgnets train experiment=records data=ptbxl
_target_: ecgnets.datamodules.records.ptbxl.PtbXl
train: [1, 2, 3, 4, 5, 6, 7, 8]  # folds
val: [9]
test: [10]
leads: null  # by name or index, such as [I,II]; null for those of the first record
rate: 100  # Hz, to which every record is resampled
length_s: 10  # a longer record is cut into several windows
gain_jitter: 0.1  # the deviation of the logarithm of the gain of a lead
lead_dropout: 0.2  # the chance that a lead is blanked
wander_mv: 0.15  # the deviation of a drifting baseline
mixup: 0.5  # the largest share of another ECG that is mixed in
allow_overlap: false
