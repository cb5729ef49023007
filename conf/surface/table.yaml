name: table    # 2 to 16 measured states; system.bits plays no part
gain_db: []    # 20 log10 of each state's amplitude
phase_deg: []
file: null     # or a CSV file with those two columns
group: [1, 1]
