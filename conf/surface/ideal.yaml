name: ideal    # unit amplitude, on the grid of system.bits
group: [1, 1]  # rows and columns of elements that share one state
