name: unfolded  # a few learned steps of gradient ascent
proposals: 4  # starts per channel; the better half go on to hard phases
steps: 6  # ascent steps with soft phases, before the two with hard ones
width: 64  # hidden units of the network that proposes the starts
power_spread_db: 10.0  # training draws powers within this of system.power_dbm
