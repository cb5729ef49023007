name: guo2020  # H. Guo, Y.-C. Liang and S. Xiao, IEEE Wireless Commun. Lett., 2020, Fig. 2
elements: 40
antennas: 4
users: 1
user_antennas: 1
observers: 0
subcarriers: null
bits: null
power_dbm: -5.0
noise_dbm: 0.0
weights: null

surfaces: 2  # which share the elements
paths: 5     # from each surface to a user
