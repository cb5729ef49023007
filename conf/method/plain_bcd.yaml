name: plain_bcd  # BCD from one random start, with plain WMMSE
iterations: 200  # the most continuous updates from each start; a quarter as many if eta > 0
