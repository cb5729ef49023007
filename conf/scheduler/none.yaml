name: none  # the learning rate is left to the optimiser and the callbacks
