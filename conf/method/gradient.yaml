name: gradient  # gradient ascent on any objective, then rounding and one-element moves
starts: 6  # sets of random phases to start from
steps: 200  # of gradient ascent
