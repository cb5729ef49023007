description: Every method under max-min fairness, and with 3 bit/s/Hz guaranteed, at N = 50.
jobs:
  - evaluate method=search objective=wsr qos.min_rates=[3,3]
  - evaluate method=random,ao,search objective=max_min,min_rates qos.min_rates=[3,3]
  - train model=dqnn,idqnn,unfolded objective=max_min,min_rates qos.min_rates=[3,3]
