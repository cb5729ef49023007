name: star              # each element reflects, and lets through
behind: null            # users, from 1, who are served through it; system=geometric finds them
mode: energy_splitting  # or mode_switching, in which each element serves one side
group: [1, 1]           # rows and columns of elements that share one state
