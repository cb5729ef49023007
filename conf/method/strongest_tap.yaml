name: strongest_tap  # wideband: the surface is set for the strongest tap alone
