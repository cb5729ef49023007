elements: 50        # N, the elements of the surface
antennas: 4         # M, the antennas of the AP
users: 2            # K
user_antennas: 1    # R, for each user
observers: 0        # E: eavesdroppers or sensing targets, the last rows of Hr and Hd
subcarriers: null   # S, which share the surface and the power; null is a narrow band
bits: 2             # b, 1 to 4; null is continuous
power_dbm: 5.0  # that the AP sends
noise_dbm: -117.45  # -170 dBm/Hz over 180 kHz
weights: null       # one per user; null is 1/K each
columns: null       # Nx; null is the largest divisor of N up to 10
direct: false       # Rayleigh links from the AP to the users

ap_position: [0.0, 0.0]  # x and y, in metres
ris_position: [50.0, 0.0]  # of the surface
user_centre: [50.0, 10.0]  # of the disc that the users are drawn from
user_radius: 2.0  # of that disc
user_positions: null  # one [x,y] per user, in place of the disc
rician_factor: 10.0  # linear; 0 is Rayleigh fading
reference_gain_db: -35.6  # of each link of the surface, at 1 m
path_loss_exponent: 2.2  # of those links
direct_reference_gain_db: -32.6  # of the direct links, at 1 m
direct_path_loss_exponent: 3.67  # of those links
