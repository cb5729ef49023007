"""One small network for any surface size: learned starts, then learned ascent steps."""

from risbeam.networks.unfolded.network import Unfolded, UnfoldedSettings

__all__ = ["Unfolded", "UnfoldedSettings"]
