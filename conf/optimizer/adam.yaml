# The rate is budget.learning_rate. Add other options with a plus: +optimizer.eps=1e-6.
_target_: torch.optim.Adam  # the class
weight_decay: 0.0  # as in PyTorch
