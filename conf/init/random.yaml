_target_: ecgnets.init.init_random
width_scale: 2.0
