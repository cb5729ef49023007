name: gradient  # gradient ascent on any objective, then rounding and one-element moves
starts: 6  # random phases; the better half go on after half of the steps
steps: 200
