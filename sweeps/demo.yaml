description: The paper's I-DQNN and the preset idqnn_plus, beside plain BCD and search.
shared:
  - system.elements=60 system.bits=2
jobs:
  # With the paper's lambda for this N. Without it, Algorithm 2 would add a second training.
  - train model=idqnn model.lambda=0.44
  - train model=idqnn_plus
  - evaluate method=plain_bcd,search
