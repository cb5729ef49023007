_target_: torch.optim.SGD
momentum: 0.9  # as in PyTorch
weight_decay: 0.0
