_target_: ecgnets.init.init_ols
width_scale: 2.0
max_samples: 2000
