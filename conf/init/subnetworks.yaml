_target_: ecgnets.init.init_subnetworks
units_per_class: 16  # null for one on every training sample
width: null  # null takes it from the clusters
width_scale: 1.5
