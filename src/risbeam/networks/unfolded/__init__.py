"""One small network for any surface size: learned starts, then learned ascent steps."""

from risbeam.networks.unfolded.network import Unfolded
from risbeam.networks.unfolded.options import UnfoldedSettings

__all__ = ["Unfolded", "UnfoldedSettings"]
