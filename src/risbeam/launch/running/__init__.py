"""Running planned jobs here, in a pool or on a cluster."""
