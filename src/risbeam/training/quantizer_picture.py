"""The learned quantizer, drawn over a histogram of its inputs."""

import math
import textwrap
from pathlib import Path

import torch
from matplotlib.figure import Figure

from risbeam.files.atomic import atomic_path
from risbeam.networks.dqnn import Dqnn
from risbeam.physics.channels import Channels, in_chunks


@torch.no_grad()
def save_quantizer_picture(network: Dqnn, channels: Channels, title: str, path: Path) -> None:
    quantizer = network.quantizer
    assert quantizer is not None
    inputs = network(next(in_chunks(channels))).x.flatten()
    low = min(float(inputs.quantile(0.002)), float(quantizer.rho.min()) - 1)
    high = max(float(inputs.quantile(0.998)), float(quantizer.rho.max()) + 1)
    x = torch.linspace(low, high, 800)

    figure = Figure(figsize=(6, 3.6), layout="constrained")
    counts = figure.subplots()
    counts.hist(inputs, bins=100, range=(low, high), density=True, color="0.8")
    phases = counts.twinx()
    is_table = network.surface.name == "table"
    unit = 2 * quantizer.a if is_table else math.pi
    phases.plot(x, quantizer.soft(x) / unit, label="soft, $Q_A$")
    phases.plot(x, quantizer.hard(x) / unit, "k--", linewidth=1, label="hard")
    counts.set(xlabel="quantizer input $x$", ylabel="density of validation inputs")
    counts.set_title(textwrap.fill(title, 62, max_lines=4), parse_math=False, fontsize=10)
    phases.set_ylabel("state, in order of phase" if is_table else r"phase ($\pi$ rad)")
    phases.legend(loc="upper left")
    with atomic_path(path) as scratch:
        figure.savefig(scratch, format="png", dpi=110)
