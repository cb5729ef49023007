name: no_ris  # WMMSE on the direct links alone
