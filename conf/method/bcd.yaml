name: bcd  # Guo et al.'s block coordinate descent, then refinement onto the grid
starts: 2  # the best of: random phases, the best single user's, then more random ones
iterations: 200  # the most continuous updates from each start; a quarter as many if eta > 0
