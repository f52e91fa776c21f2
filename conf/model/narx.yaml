_target_: ecgnets.nn.NARX
ny: 1
nu: 1
n_units: 6
