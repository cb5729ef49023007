# @package budget
# For the presets on subcarriers, draws, several antennas or observers: few weights, large samples.
train_samples: 1024
batch_size: 32
max_epochs: 2
learning_rate: 1.0e-2
gradient_clip: 1.0
