import torch


def effective_channel(channels, phase):
    """H through lossless elements."""
    return channels.through(torch.complex(phase.cos(), phase.sin()))
