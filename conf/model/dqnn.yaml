name: dqnn
c: 1.0            # the quantizer's steepness; null finds it with Algorithm 1
activation: tanh  # or sigmoid, arctan
backbone: paper
backbone_options: {}
