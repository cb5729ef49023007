name: table          # 2 to 256 measured states; system.bits plays no part
gain_db: []          # 20 log10 of each state's amplitude
phase_deg: []  # each state's phase
file: null           # or a CSV file with those two columns, or a folder of .s1p files
frequency_ghz: null  # at which the file is read, if it has several
rows: {}             # which rows of a CSV file to read, as in surface.rows.temperature=25
group: [1, 1]
