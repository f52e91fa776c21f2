# Arguments of Lightning's Trainer. Those not listed here can be set in the same way.
accelerator: auto
devices: 1
num_nodes: 1
strategy: auto
precision: 64-true  # float32 on a device without float64
max_epochs: 200
check_val_every_n_epoch: 10
log_every_n_steps: 10  # for what a callback logs by step; losses and scores are logged every epoch
num_sanity_val_steps: 0
enable_checkpointing: true
enable_progress_bar: true
