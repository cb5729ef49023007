name: search  # multi-start search that accounts for the change in W
effort: 1  # time grows in proportion
start: null  # another method, whose answer is polished
