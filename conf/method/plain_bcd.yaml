name: plain_bcd  # bcd from one random start, with plain WMMSE
