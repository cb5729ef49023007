name: geometric  # your own site; lengths are in metres
elements: 100        # N, of all surfaces together
antennas: 4          # M
users: 2             # K
user_antennas: 1     # R, in a row, half a wavelength apart
observers: 0         # E
subcarriers: null    # S
bits: 2              # b, 1 to 4; null is continuous
power_dbm: 20.0      # that the AP sends
noise_dbm: -94.0     # of one subcarrier: 20 MHz, with a noise figure of 7 dB
weights: null        # one per user; null is 1/K each
columns: null        # of each surface; null is the largest divisor up to 10
direct: false        # whether the AP also reaches the users directly

carrier_ghz: 3.5     # sets the wavelength
bandwidth_mhz: 20.0  # of all subcarriers together
delay_spread_ns: 30.0  # RMS, of each link's scattered waves
spacing: 0.5         # between elements, in wavelengths
rician_factor: 10.0  # linear; 0 is Rayleigh fading, and inf a line of sight alone
correlation: none    # or isotropic: scattered waves are correlated between near elements
wavefront: plane     # or spherical, for the near field
element_pattern: aperture  # or front (0 dBi in front), or isotropic (0 dBi on both sides)
two_sided: false     # the pattern also covers the back; surface=star sets it
allow: []            # [carrier] accepts over 400 GHz, and [behind] an AP or users behind a surface

ap:                  # the centre of its array
  x: 0.0  # its place along x
  y: 0.0  # along y
  z: 10.0  # its height
  azimuth_deg: 0.0   # where it faces: 0 is along x, and 90 along y
  tilt_deg: 0.0      # upwards from there
  columns: null      # of a planar array; null is one row
  spacing: 0.5       # between antennas, in wavelengths
ris:                 # the centre of the surface, with keys as for `ap`
  x: 45.0  # its place
  y: 15.0  # along y
  z: 5.0  # its height
  azimuth_deg: -90.0 # where it faces
  tilt_deg: 0.0      # upwards from there
more_ris: []         # further surfaces, such as [{x:20,y:15,z:5,azimuth_deg:-90}]
user:                # each user; x, y and z are numbers or ranges
  x: [45.0, 55.0]  # its place
  y: [-5.0, 5.0]  # along y
  z: 1.5  # its height
each_user: []        # in place of `user`, one for each, such as [{x:50,y:0},{x:[40,45],y:3}]
user_azimuth_deg: 90.0  # where their arrays face
observer:            # as `user`
  x: [35.0, 40.0]  # its place
  y: [-5.0, 5.0]  # along y
  z: 1.5  # its height
each_observer: []    # as `each_user`

ap_ris:              # from the AP to a surface
  loss: free_space   # or power_law, umi_los, umi_nlos, indoor_los, indoor_nlos
  reference_gain_db: -35.6  # for power_law, at 1 m
  exponent: 2.2      # for power_law
  extra_loss_db: 0.0 # such as that of a wall
  rician_factor: null  # null is 0 for umi_nlos and indoor_nlos, else system.rician_factor
  blockage: 0.0      # the probability that the link carries nothing
ris_user:            # from a surface to a user; the keys are those of ap_ris
  loss: free_space
  reference_gain_db: -35.6
  exponent: 2.2
  extra_loss_db: 0.0
  rician_factor: null
  blockage: 0.0
ap_user:             # from the AP to a user, if system.direct; the keys are those of ap_ris
  loss: free_space
  reference_gain_db: -32.6
  exponent: 3.67
  extra_loss_db: 0.0
  rician_factor: null
  blockage: 0.0
