name: random  # random levels, then WMMSE
