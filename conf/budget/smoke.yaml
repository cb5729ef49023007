defaults:
  - paper
  - _self_

name: smoke
train_samples: 512
batch_size: 128
max_epochs: 2
