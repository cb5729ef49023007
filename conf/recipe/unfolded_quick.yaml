# @package budget
train_samples: 25600
batch_size: 256
max_epochs: 5
