name: table          # 2 to 256 measured states; system.bits plays no part
gain_db: []          # 20 log10 of each state's amplitude
phase_deg: []  # each state's phase
names: []            # each state's name, for `board`; a file gives them
spectrum: []         # rows of GHz, gains and phases, for subcarriers; a file gives them
file: null           # or a CSV file with those two columns, or a folder of Touchstone files
frequency_ghz: null  # the carrier, if the file has several frequencies
bandwidth_mhz: null  # of all subcarriers, for such a file
rows: {}             # which rows of a CSV file to read, as in surface.rows.temperature=25
titles: {}           # which column is which, as in surface.titles.loss_db=RL
parameter: S11       # the reflection, where a file has several S parameters
group: [1, 1]
