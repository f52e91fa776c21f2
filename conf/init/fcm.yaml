_target_: ecgnets.init.init_fcm
per_class: false
m: 2.0
width_scale: 3.0  # units as narrow as their clusters barely overlap, which leaves little gradient
max_iterations: 100
