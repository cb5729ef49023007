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
    known = known_channels(next(in_chunks(channels)), link, 0)
    if (inputs := network.quantizer_inputs(known, link.as_known)) is None:
        return
    quantizer, inputs = network.quantizers[0], inputs.flatten()
    low = min(float(inputs.quantile(0.002)), float(quantizer.rho.min()) - 1)
    high = max(float(inputs.quantile(0.998)), float(quantizer.rho.max()) + 1)
    x, counts, states = (
        torch.linspace(low, high, 601),
        inputs.histc(100, low, high),
        quantizer.levels,
    )
    # Every training draws it, and a layout engine, a legend and each further text cost time.
    figure = Figure(figsize=(6.6, 4.2), dpi=100)
    panel = figure.add_axes((0.09, 0.12, 0.88, 0.7), xlim=(low, high), ylim=(-0.1, states))
    panel.stairs(counts * states / counts.max(), x[::6], fill=True, color="0.85")
    panel.plot(x, quantizer.soft(x) * states / math.tau, color="grey", linewidth=3)
    panel.plot(x, quantizer.hard(x) * states / math.tau, color="black", linewidth=1)
    panel.set(xlabel="quantizer input x", ylabel="state, in order of phase")
    panel.locator_params(nbins=4, integer=True)
    legend = "Soft (thick) and hard (thin). Shaded: the validation inputs."
    text = f"{textwrap.fill(title, 68, max_lines=3)}\n{legend}"
    figure.text(0.09, 0.83, text, va="bottom", parse_math=False, usetex=False)
    with atomic_path(path) as scratch:
        figure.savefig(scratch, format="png", dpi=100, pil_kwargs={"compress_level": 1})
