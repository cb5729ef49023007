"""Quantizers and networks, as plain PyTorch modules."""
