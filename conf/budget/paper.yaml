name: paper
train_samples: 200000
batch_size: 1024
max_epochs: 1500
patience: 50            # epochs without a lower validation loss before stopping
learning_rate: 1.0e-3
min_learning_rate: 5.0e-5
schedule: plateau       # or cosine, over max_epochs
decay_factor: 0.8
decay_patience: 20
gradient_clip: null     # on the norm
mixed_precision: false  # bfloat16 in the hidden layers of DQNN and I-DQNN, in training only
