"""The command line: Hydra config in, typed objects out."""
