defaults:
  - paper
  - _self_

name: quick
train_samples: 32768
batch_size: 256
max_epochs: 5
learning_rate: 2.0e-3
schedule: cosine
