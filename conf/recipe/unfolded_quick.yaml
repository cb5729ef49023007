# @package budget
# Ten thousand weights want more steps, and larger ones, than the paper's four million.
train_samples: 16384
batch_size: 128
max_epochs: 10
learning_rate: 2.0e-2
gradient_clip: 1.0
