name: ao  # alternate WMMSE and element-by-element refinement
starts: 2  # the best of: random phases, the best single user's, then more random ones
