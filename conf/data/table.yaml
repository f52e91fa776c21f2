_target_: ecgnets.datamodules.table.FeatureTable
path: ???
target: ???  # the column to predict
group: null  # a column, such as the patient, whose values are never on both sides of a split
columns: null  # the features; by default all other columns
regression: false
val_share: 0.2
test_share: 0.2
seed: ${seed}
