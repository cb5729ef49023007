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

# In pixels. Each panel has its top and its bottom.
SIZE, LEFT, RIGHT, PHASE, AMPLITUDE = (660, 520), 50, 640, (100, 350), (375, 470)


@torch.no_grad()
def save_quantizer_picture(model: TrainedModel, channels: Channels, title: str, path: Path) -> None:
    """Nothing is written for a network that has no quantizer."""
    network, link = model.network, model.link
    known = known_channels(next(in_chunks(channels)), link, 0)
    if (view := network.quantizer_view(known, link.as_known)) is None:
        return
    inputs, reflection = view
    steps = [float(layer.rho.abs().max()) + 1 for layer in network.quantizers[:1]]
    reach, tails = max(steps or [math.pi]), inputs.new_tensor([0.002, 0.998])
    low, high = inputs.quantile(tails).tolist() if len(inputs) else (0, 0)
    low, high = min(low, -reach), max(high, reach)
    x, counts = torch.linspace(low, high, RIGHT - LEFT), inputs.histc(100, low, high)
    image = Image.new("L", SIZE, "white")
    pen, font = ImageDraw.Draw(image), ImageFont.load_default(14)

    def curve(shares: torch.Tensor, top: int, bottom: int) -> list[tuple[int, float]]:
        return [*enumerate((bottom - shares.clamp(0, 1) * (bottom - top)).tolist(), LEFT)]

    shaded = counts[torch.arange(len(x)) * len(counts) // len(x)] / counts.max().clamp_min(1)
    pen.polygon([(LEFT, PHASE[1]), *curve(shaded, *PHASE), (RIGHT, PHASE[1])], "lightgrey")
    for soft, colour, width in ((True, "grey", 4), (False, "black", 1)):
        found = reflection(x[:, None].repeat(1, inputs.shape[1]), soft)[:, 0].nan_to_num()
        # Phases run from -30 degrees, so that the state at 0 does not lie on the edge.
        pen.line(curve((found.angle() / math.tau + 1 / 12) % 1, *PHASE), colour, width)
        pen.line(curve(found.abs() / 1.1, *AMPLITUDE), colour, width)
    degrees = {f"{90 * quarter}°": quarter / 4 + 1 / 12 for quarter in range(4)}
    for (top, bottom), ticks in ((PHASE, degrees), (AMPLITUDE, {"0": 0, "1": 1 / 1.1})):
        pen.rectangle((LEFT, top, RIGHT, bottom), outline="black")
        for text, share in ticks.items():
            pen.text((LEFT - 6, bottom - share * (bottom - top)), text, "black", font, "rm")
    for tick in MaxNLocator(7, steps=[1, 2, 5]).tick_values(low, high)[1:-1]:
        across = LEFT + (tick - low) / (high - low) * (RIGHT - LEFT)
        pen.line((across, bottom, across, bottom + 4), "black")
        pen.text((across, bottom + 6), f"{tick:g}", "black", font, "ma")
    legend = "Phase and amplitude: soft (thick) and hard (thin). Shaded: the validation inputs."
    pen.text((LEFT, 8), f"{textwrap.fill(title, 80, max_lines=3)}\n{legend}", "black", font)
    pen.text(((LEFT + RIGHT) / 2, bottom + 26), "quantizer input x", "black", font, "ma")
    with atomic_path(path) as scratch:
        image.save(scratch, "png", compress_level=1)
