name: budget  # budget.schedule sets the learning rate
