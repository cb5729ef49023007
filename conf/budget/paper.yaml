name: paper  # the paper's long training
train_samples: 200000  # channels in the training set
batch_size: 1024  # channels in one step
max_epochs: 1500  # 0 tests the untrained network
patience: 50            # epochs without a lower validation loss before stopping
learning_rate: 1.0e-3  # at the start
min_learning_rate: 5.0e-5  # the schedule stops here
schedule: plateau       # or cosine, over max_epochs
decay_factor: 0.8  # for plateau: multiplies the learning rate
decay_patience: 20  # for plateau: flat epochs before that
gradient_clip: null     # the largest norm of the gradient
mixed_precision: false  # bfloat16 in the hidden layers of DQNN and I-DQNN, in training only
