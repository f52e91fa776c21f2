_target_: ecgnets.nn.GrowingRBF
radius: null  # null calibrates one for each class on the validation split
margin: 1.8  # widens the calibrated radii: lower finds more novelty, and leaves more real beats unknown
train_widths: true
