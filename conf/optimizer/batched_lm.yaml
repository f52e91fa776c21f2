# For the many independent fits of experiment=aiqp_narx.
_target_: ecgnets.optim.BatchedLevenbergMarquardt
damping: 1.0
tolerance: 0.001  # a fit ends when four steps in a row gain less than this share of its loss
