# @package budget
# A small network wants more steps, and larger ones, than the paper's.
train_samples: 12288
batch_size: 128
max_epochs: 4
learning_rate: 1.0e-2
gradient_clip: 1.0
