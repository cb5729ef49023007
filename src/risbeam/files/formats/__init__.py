"""One module for each container: it lists the variables, and reads or writes parts of them."""
