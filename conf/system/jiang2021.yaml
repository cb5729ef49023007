name: jiang2021  # T. Jiang, H. V. Cheng and W. Yu, IEEE JSAC 39(7), 2021
elements: 100
antennas: 8
users: 3
user_antennas: 1
observers: 0
subcarriers: null
bits: null
power_dbm: 20.0
noise_dbm: -85.0
weights: [1.0, 1.0, 1.0]  # the plain sum rate; give one per user if you change `users`
columns: 10               # along y; the rows go up along z
direct: true

ap_position: [100.0, -100.0, 0.0]  # metres, with the surface at the origin
user_x: [5.0, 35.0]  # the range of the users' places
user_y: [-35.0, 35.0]  # the same along y
user_z: -20.0  # the users' height
rician_factor: 10.0
