name: unfolded
proposals: 16  # starts per channel; the best quarter are refined
steps: 3  # ascent steps per stage; refining takes twice as many
width: 64  # hidden units of the network that proposes the starts
power_spread_db: 10.0  # training draws powers within this of system.power_dbm
