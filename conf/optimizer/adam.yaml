_target_: torch.optim.AdamW
lr: 0.01
weight_decay: 0.0
batch_size: 256  # null for all the data in each step
cosine_decay: false  # true lowers lr to 0 over trainer.max_epochs
