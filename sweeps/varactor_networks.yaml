description: Networks trained for a varactor surface, beside the same ones trained for an ideal one.
shared:
  - surface=varactor design_for=actual,ideal
jobs:
  - train model=dqnn,idqnn,unfolded
  - evaluate method=search
