_target_: torch.optim.lr_scheduler.OneCycleLR
max_lr: ${budget.learning_rate}  # the peak of the learning rate
pct_start: 0.3  # the share of the steps in which the rate rises
