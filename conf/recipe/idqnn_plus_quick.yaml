# @package budget
defaults:
  - dqnn_plus_quick
