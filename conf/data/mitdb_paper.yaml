_target_: ecgnets.datamodules.mitdb_paper.PaperBeats
train_beats: 200  # of each class
test_beats: 100
val_beats: 100
seed: ${seed}
