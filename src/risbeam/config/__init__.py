"""Hydra composition and checks: words in, one frozen job out."""
