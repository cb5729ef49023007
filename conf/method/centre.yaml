name: centre  # wideband: the surface is set for the centre subcarrier alone
