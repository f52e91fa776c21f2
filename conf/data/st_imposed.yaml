_target_: ecgnets.datamodules.st_imposed.ImposedShapes
frames: isoelectric  # or paper
frames_per_class: null  # for training; null for all
leave_out: null  # shapes to do without, such as [elevation]
patients: null  # null for all 73
minutes: 30
seed: ${seed}
