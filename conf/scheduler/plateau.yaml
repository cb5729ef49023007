_target_: torch.optim.lr_scheduler.ReduceLROnPlateau
monitor: val/loss  # the metric that it watches
mode: min  # min or max
factor: 0.5  # multiplies the learning rate
patience: 5  # flat epochs before that
