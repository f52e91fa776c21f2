_target_: torch.optim.LBFGS
max_iter: 2  # iterations in an epoch
max_eval: 25
history_size: 20
line_search_fn: strong_wolfe
