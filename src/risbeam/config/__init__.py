"""Hydra composition and checks: overrides in, one frozen job out."""
