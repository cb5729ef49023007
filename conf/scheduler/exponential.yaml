_target_: torch.optim.lr_scheduler.ExponentialLR  # the class
gamma: 0.9  # for each epoch
