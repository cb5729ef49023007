"""The default method. Read `method`, `schedule` and then `solvers.kernels`."""
