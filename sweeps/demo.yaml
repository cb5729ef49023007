description: The paper's I-DQNN with its two studies, beside idqnn_plus, plain BCD and search.
shared:
  - system.elements=30 system.bits=2
  - study.c_start=1 study.max_trials=3
jobs:
  # Algorithm 1 searches for c.
  - search-c
  # With that c, Algorithm 2 calibrates lambda.
  - train model=idqnn model.c=null
  - train model=idqnn_plus
  - evaluate method=plain_bcd,search
