_target_: ecgnets.optim.LevenbergMarquardt
damping: 1.0
