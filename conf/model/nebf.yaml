_target_: ecgnets.nn.NEBF
n_units: 8
