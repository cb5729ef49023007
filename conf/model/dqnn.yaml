name: dqnn  # the paper's first network
c: 1.0                # the quantizer's steepness; null finds it with Algorithm 1
activation: tanh      # or sigmoid, arctan
backbone: paper       # or equivariant, or a name given to risbeam.register_backbone
backbone_options: {}  # such as +model.backbone_options.width=0.5
features: raw         # or cascade
precoder: learned     # or closed_form
quantizer: staircase  # or circular, straight_through, gumbel, or a name given to risbeam.register_quantizer
quantizer_options: {}  # such as +model.quantizer_options.end=0.1
warmup: 0.0           # the share of the training in which all users get the same power
one_user: false       # true also tries serving one user alone, and keeps the better design
