"""The learned quantizer, drawn over a histogram of its inputs.

Every training draws it. Matplotlib would add a fifth to a tiny trial's time, so it only chooses
the ticks, and Pillow draws.
"""

import math
import textwrap
from pathlib import Path

import torch
from matplotlib.ticker import MaxNLocator
from PIL import Image, ImageDraw, ImageFont

from risbeam.files.atomic import atomic_path
from risbeam.networks.checkpoint import TrainedModel
from risbeam.physics.channels import Channels, in_chunks
from risbeam.physics.scoring import known_channels

# In pixels.
SIZE, LEFT, TOP, RIGHT, BOTTOM = (660, 420), 50, 100, 640, 370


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
    x, counts = torch.linspace(low, high, RIGHT - LEFT), inputs.histc(100, low, high)
    image = Image.new("L", SIZE, "white")
    pen, font = ImageDraw.Draw(image), ImageFont.load_default(14)

    def curve(shares: torch.Tensor) -> list[tuple[int, float]]:
        return [*enumerate((BOTTOM - shares * (BOTTOM - TOP)).tolist(), LEFT)]

    shaded = curve(counts[torch.arange(len(x)) * len(counts) // len(x)] / counts.max())
    pen.polygon([(LEFT, BOTTOM), *shaded, (RIGHT, BOTTOM)], "lightgrey")
    pen.line(curve(quantizer.soft(x) / math.tau), "grey", width=4, joint="curve")
    pen.line(curve(quantizer.hard(x) / math.tau), "black")
    pen.rectangle((LEFT, TOP, RIGHT, BOTTOM), outline="black")
    for tick in MaxNLocator(7, steps=[1, 2, 5]).tick_values(low, high)[1:-1]:
        across = LEFT + (tick - low) / (high - low) * (RIGHT - LEFT)
        pen.line((across, BOTTOM, across, BOTTOM + 4), "black")
        pen.text((across, BOTTOM + 6), f"{tick:g}", "black", font, "ma")
    for state in range(0, quantizer.levels, max(1, quantizer.levels // 8)):
        height = BOTTOM - state / quantizer.levels * (BOTTOM - TOP)
        pen.text((LEFT - 6, height), str(state), "black", font, "rm")
    legend = "State, by phase: soft (thick) and hard (thin). Shaded: the validation inputs."
    pen.text((LEFT, 8), f"{textwrap.fill(title, 80, max_lines=3)}\n{legend}", "black", font)
    pen.text(((LEFT + RIGHT) / 2, BOTTOM + 26), "quantizer input x", "black", font, "ma")
    with atomic_path(path) as scratch:
        image.save(scratch, "png", compress_level=1)
