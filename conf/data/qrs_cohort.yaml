_target_: ecgnets.datamodules.qrs_cohort.RecordedCohort
records: null  # a list of files, folders or PTB names; by default 42 PTB records
groups: null  # a table of record, group and optionally patient; by default PTB's diagnoses
compare: null  # [controls,cases]
fs: null  # for files that state no rate
units: null
contrast: injected  # tell each record from a copy with a potential in it; or groups
shape: burst  # or notch or slur
injected_uv: 10.0
val_share: 0.3
test_share: 0.3
seed: ${seed}
