# The usual figures of a paper, with no Python:
#   risbeam sweep examples/my_paper.yaml
#   risbeam report out=report
description: A preset against BCD and random phases, over the power and the number of elements.
jobs:
  - train model=idqnn_plus,unfolded train_at.power_dbm=5 system.power_dbm=-5,0,5,10
  - train model=idqnn_plus,unfolded train_at.elements=50 system.elements=20,80
  - evaluate method=bcd,random system.power_dbm=-5,0,5,10
  - evaluate method=bcd,random system.elements=20,80
figures:
  rate_vs_power:
    x: system.power_dbm
    where: {system.elements: 50}
    series: method
    xlabel: transmit power $P_t$ (dBm)
    labels: &labels
      idqnn_plus: Proposed
      unfolded: Unfolded
      bcd: BCD [12]
      random: Random $\theta$
  rate_vs_elements:
    x: system.elements
    where: {system.power_dbm: 5}
    series: method
    labels: *labels
  user_rates:
    kind: cdf
    where: &default {system.elements: 50, system.power_dbm: 5}
    series: method
    labels: *labels
  training:
    kind: training
    series: method
    labels: *labels
  complexity:
    kind: table
    where: *default
    y: [weights, operations, training_seconds, seconds_per_channel]
    ylabel: [weights, operations, training (s), design (s)]
    caption: Complexity at $N = 50$
    labels: *labels
