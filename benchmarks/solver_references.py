"""The reference channels, which are not part of the project, and the figures that go with them."""

import math
from pathlib import Path

import numpy as np
import scipy.io
import torch

from risbeam.physics.channels import Channels
from risbeam.physics.link import Link

DEFAULT_FOLDER = Path(__file__).resolve().parents[2] / "shared" / "channels"

# Mean WSR in bit/s/Hz by (N, b), from a separate implementation. At N = 8 these are the optima.
# With continuous phases, on the first 50 channels at N = 50.
BEST_MEAN_LOG_RATE = 1.6722
BEST_KNOWN = {
    (8, 1): 2.5136,
    (8, 2): 2.6245,
    (50, 1): 5.051,
    (50, 2): 5.473,
    (100, 1): 6.386,
    (100, 2): 7.246,
}
# By the arguments of `risbeam.solve`: the mean objective at N = 8 and at N = 50, for b = 2.
OTHER_PROBLEMS = {
    "varactor": ({"surface": "varactor"}, 2.0044, 4.5175),
    "two states": ({"surface": {"gain_db": [-1, -5], "phase_deg": [0, 92]}}, 1.8115, 4.2020),
    "three states": (
        {"surface": {"gain_db": [-0.5, -3, -1.5], "phase_deg": [10, 100, 215]}},
        2.4008,
        5.0131,
    ),
    "groups of two": ({"surface": {"group": [1, 2]}}, 1.0549, 3.7691),
    "max_min": ({"objective": "max_min"}, 1.2263, 4.7906),
    "min_rates": ({"objective": "min_rates"}, 1.5663, 5.3039),
}
FLOORS = {8: [0.5, 0.5], 50: [3, 3]}
# The stored results behind Fig. 4(b) of Guo et al. (2020), in nats, by method and power in dBm.
GUO_PUBLISHED = {
    ("no_ris", 0): 0.5813,
    ("no_ris", 5): 1.0591,
    ("no_ris", 10): 1.6941,
    ("random", 0): 0.5880,
    ("random", 5): 1.0667,
    ("random", 10): 1.7035,
    ("bcd", 0): 0.9351,
}
GUO_WEIGHTS = (0.27447651, 0.21792634, 0.23362703, 0.27397011)
NATS_PER_BIT = math.log(2)


def default_channels(folder: Path, elements: int) -> Channels:
    with np.load(folder / f"default_n{elements}.npz") as arrays:
        return Channels(torch.from_numpy(arrays["G"]), torch.from_numpy(arrays["Hr"]))


def guo_channels(folder: Path) -> Channels:
    arrays = scipy.io.loadmat(folder / "guo2020_fig4.mat")
    return Channels(*(torch.from_numpy(arrays[name]).movedim(-1, 0) for name in ("G", "Hr", "Hd")))


def guo_link(power_dbm: float) -> Link:
    """Their gains are already divided by the noise."""
    return Link(bits=None, power_dbm=power_dbm, noise_dbm=0, weights=GUO_WEIGHTS)
