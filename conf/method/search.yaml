name: search  # multi-start search that accounts for the change in W
effort: 1  # 1 to 1000; time grows about in proportion
start: null  # another method, whose answer is polished
