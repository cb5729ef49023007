"""The learned quantizer, drawn over a histogram of its inputs.

Every training draws it, and Matplotlib would take longer than a small trial does.
"""

import math
import textwrap
from pathlib import Path

import torch
from PIL import Image, ImageDraw, ImageFont
from torch import Tensor

from risbeam.files.atomic import atomic_path
from risbeam.networks.checkpoint import TrainedModel
from risbeam.physics.channels import Channels, in_chunks
from risbeam.physics.scoring import known_channels

# In pixels.
SIZE, LEFT, TOP, RIGHT, BOTTOM = (660, 420), 50, 100, 640, 370
BINS = 100


@torch.no_grad()
def save_quantizer_picture(model: TrainedModel, channels: Channels, title: str, path: Path) -> None:
    """Nothing is written for a network that does not show its quantizer's inputs."""
    network, link = model.network, model.link
    inputs = network.quantizer_inputs(
        known_channels(next(in_chunks(channels)), link, 0), link.as_known
    )
    if inputs is None:
        return
    quantizer, inputs = network.quantizers[0], inputs.flatten()
    low = min(float(inputs.quantile(0.002)), float(quantizer.rho.min()) - 1)
    high = max(float(inputs.quantile(0.998)), float(quantizer.rho.max()) + 1)
    x, counts = torch.linspace(low, high, RIGHT - LEFT), inputs.histc(BINS, low, high)
    image = Image.new("L", SIZE, "white")
    pen, font = ImageDraw.Draw(image), ImageFont.load_default(14)

    def pixels(x: Tensor, height: Tensor) -> list[float]:
        across = LEFT + (x - low) / (high - low) * (RIGHT - LEFT)
        return torch.stack([across, BOTTOM - height * (BOTTOM - TOP)], 1).flatten().tolist()

    edges = torch.linspace(low, high, BINS + 1).repeat_interleave(2)
    heights = torch.nn.functional.pad((counts / counts.max()).repeat_interleave(2), (1, 1))
    pen.polygon(pixels(edges, heights), fill="lightgrey")
    pen.line(pixels(x, quantizer.soft(x) / math.tau), "grey", width=4, joint="curve")
    pen.line(pixels(x, quantizer.hard(x).float() / math.tau), "black")
    pen.rectangle((LEFT, TOP, RIGHT, BOTTOM), outline="black")
    step = 10 ** math.floor(math.log10((high - low) / 2))
    step *= 2 if high - low > 10 * step else 1
    for tick in torch.arange(math.ceil(low / step), math.floor(high / step) + 1) * step:
        across = LEFT + float(tick - low) / (high - low) * (RIGHT - LEFT)
        pen.line((across, BOTTOM, across, BOTTOM + 4), "black")
        pen.text((across, BOTTOM + 6), f"{tick:g}", "black", font, "ma")
    is_table = link.response.is_table
    for level in range(0, quantizer.levels, max(1, quantizer.levels // 8)):
        share = level / quantizer.levels
        label = f"{level if is_table else 360 * share:g}"
        pen.text((LEFT - 6, BOTTOM - share * (BOTTOM - TOP)), label, "black", font, "rm")
    unit = "State, in order of phase" if is_table else "Phase in degrees"
    legend = f"{unit}: soft (thick) and hard (thin). Shaded: the validation inputs."
    pen.text((LEFT, 8), textwrap.fill(title, 80, max_lines=3), "black", font)
    pen.text((LEFT, TOP - 6), legend, "black", font, "ld")
    pen.text(((LEFT + RIGHT) / 2, BOTTOM + 26), "quantizer input x", "black", font, "ma")
    with atomic_path(path) as scratch:
        image.save(scratch, "png", compress_level=1)
