_target_: ecgnets.records.network.RecordNetwork
encoders: 3  # each learns from its share of a batch, and in use their codes are averaged
width: 48  # channels
depth: 5  # convolutions, each of which halves the rate
code_size: 16  # what the head sees
head: nebf  # or rbf, mlp or linear
n_units: 32
dropout: 0.1
crop_s: 2.5  # it trains on random crops, and in use averages over all; null for the whole signal
