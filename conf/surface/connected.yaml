name: connected  # blocks of elements that are wired to each other; settings are continuous
block: 2         # elements in each block; it must divide N
group: [1, 1]    # the only value that it takes
