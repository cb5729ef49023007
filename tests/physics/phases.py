import torch

from risbeam.physics.rates import channel_through


def effective_channel(channels, phase):
    """H through lossless elements."""
    return channel_through(channels, torch.complex(phase.cos(), phase.sin()))
