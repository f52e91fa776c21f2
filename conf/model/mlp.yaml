_target_: ecgnets.nn.MLP
n_units: 8
