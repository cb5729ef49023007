name: budget  # the learning rate follows budget.schedule
