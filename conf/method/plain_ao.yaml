name: plain_ao  # ao from one random start, with plain WMMSE
