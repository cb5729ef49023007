"""The default method. Read `reference`, then `method`, `schedule` and `solvers.kernels`."""
