# Amplitude (1 - a) ((sin(phase - shift) + 1) / 2)^k + a, on the grid of system.bits:
# S. Abeywickrama, R. Zhang and C. Yuen, arXiv:1907.06002.
name: varactor
a: 0.2  # the least amplitude
k: 1.6  # the steepness of the dip
shift: 1.350884841043611  # 0.43 pi, in radians
group: [1, 1]
