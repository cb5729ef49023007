eta: 0.0  # error power over estimate power
draws: 8  # J, true channels per sample in training and validation
