name: bcd  # Guo et al.'s block coordinate descent, then refinement onto the grid
starts: 2  # the best of: random phases, the best single user's, then more random ones
iterations: 100  # the most continuous updates from each start
