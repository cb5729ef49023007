"""Planning a command's jobs, and running them here, in a pool or on a cluster."""
