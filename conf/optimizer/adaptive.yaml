_target_: ecgnets.optim.AdaptiveStep
lr: 0.1
beta: 1.2
gamma: 0.8
delta: 0.5
rejected_gradient: false  # true follows equation 23 of Messadeg et al. as printed
