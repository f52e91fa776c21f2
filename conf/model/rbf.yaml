_target_: ecgnets.nn.RBF
n_units: 8
normalised: false
