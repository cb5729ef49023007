name: plain_bcd  # BCD from one random start, with plain WMMSE
iterations: 200  # the most continuous updates; a quarter as many if eta > 0
