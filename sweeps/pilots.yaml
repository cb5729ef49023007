description: Sum rate against the number of pilots, beside the results of Jiang, Cheng and Yu.
shared:
  - system=jiang2021 csi=pilots csi.pilots=6,15,30,60,120
jobs:
  - evaluate method=bcd csi.estimator=lmmse,mixture
  - evaluate method=search csi.estimator=mixture
budgets:
  smoke:
    shared:
      - csi.pilots=6,15 csi.training_samples=200 data.test_samples=10
figures:
  pilots:
    x: csi.pilots
    xscale: log
    ylabel: sum rate (bit/s/Hz)
    labels:
      search mixture: mixture, then search
      bcd mixture: mixture, then BCD
      bcd lmmse: LMMSE, then BCD
    # T. Jiang, H. V. Cheng and W. Yu, IEEE JSAC 39(7), 2021, as stored with their code.
    reference:
      Jiang et al., GNN: [[6, 3.657], [15, 4.861], [30, 5.242], [60, 5.294], [120, 5.295]]
      Jiang et al., LMMSE: [[6, 3.006], [15, 3.361], [30, 3.698], [60, 4.177], [120, 4.596]]
