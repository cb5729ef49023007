name: plain_ao  # AO from one random start, with plain WMMSE
