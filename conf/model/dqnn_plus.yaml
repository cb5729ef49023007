# DQNN with six of the paper's choices replaced; see docs/presets.md.
defaults:
  - dqnn
  - _self_

c: 16.0
features: cascade
backbone: equivariant
precoder: closed_form
quantizer: circular
warmup: 0.5
one_user: true
