"""The learned quantizer, drawn over a histogram of its inputs."""

import math
import textwrap
from pathlib import Path

import torch
from matplotlib.figure import Figure

from risbeam.files.atomic import atomic_path
from risbeam.networks.checkpoint import TrainedModel
from risbeam.physics.channels import Channels, in_chunks
from risbeam.physics.scoring import known_channels


@torch.no_grad()
def save_quantizer_picture(model: TrainedModel, channels: Channels, title: str, path: Path) -> None:
    """Nothing is written for a network that does not show its quantizer's inputs."""
    network, link = model.network, model.link
    inputs = network.quantizer_inputs(known_channels(next(in_chunks(channels)), link, 0), link)
    if inputs is None:
        return
    quantizer, inputs = network.quantizers[0], inputs.flatten()
    low = min(float(inputs.quantile(0.002)), float(quantizer.rho.min()) - 1)
    high = max(float(inputs.quantile(0.998)), float(quantizer.rho.max()) + 1)
    x = torch.linspace(low, high, 800)

    # Fixed margins and one outline for the bars: every training draws this, so it must be quick.
    figure, title = Figure(figsize=(6, 3.6)), textwrap.fill(title, 62, max_lines=4)
    counts = figure.add_axes((0.13, 0.14, 0.75, 0.77 - 0.05 * title.count("\n")))
    counts.hist(inputs, 100, range=(low, high), density=True, histtype="stepfilled", color="0.8")
    phases = counts.twinx()
    is_table = link.response.is_table
    unit = 2 * quantizer.a if is_table else math.pi
    phases.plot(x, quantizer.soft(x) / unit, label="soft, $Q_A$")
    phases.plot(x, quantizer.hard(x) / unit, "k--", linewidth=1, label="hard")
    counts.set(xlabel="quantizer input $x$", ylabel="density of validation inputs")
    counts.set_title(title, parse_math=False, fontsize=10, y=1)
    phases.set_ylabel("state, in order of phase" if is_table else r"phase ($\pi$ rad)")
    phases.legend(loc="upper left")
    with atomic_path(path) as scratch:
        figure.savefig(scratch, format="png", dpi=110)
