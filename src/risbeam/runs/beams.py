"""The beam patterns of a geometric site with observers, for the design of the first test sample."""

import io
import math
from collections.abc import Mapping
from operator import itemgetter
from typing import Any

import numpy as np
import torch
from torch import Tensor

from risbeam.data.case import Case
from risbeam.data.source import DrawnSource
from risbeam.physics.channels import Channels
from risbeam.physics.scenarios.drawing import block_length, block_stream
from risbeam.physics.scenarios.geometric import sight_towards
from risbeam.physics.scenarios.site import Pose
from risbeam.store.records import Beams

HEADER = ["array", "towards", "angle from its normal (degrees)", "EIRP (dBm)"]
SIZE, RANGE_DB = (7.13, 3.0), 45
MARKERS = {"user": "o", "observer": "X", "surface": "s"}


def beam_patterns(case: Case, reflection: Tensor, W: Tensor) -> Beams:
    """For the setting (X,) and W ([S], M, K R); summed over subcarriers, or the mean of draws."""
    source, link = case.source, case.link
    if not (isinstance(source, DrawnSource) and (site := source.scenario.site) and site.observers):
        return []
    G = next(source.blocks(1, "test")).G[0].to(torch.complex128)
    if link.shares_setting:
        G, reflection = G[source.shown :], link.surface.for_each_channel(reflection, link)
    else:
        G, W = G[None], W[None]
    # The places are the first that a site draws.
    generator = block_stream(source.data.seed, "test", 0)
    places = site.place_receivers(block_length(source.scenario.shape), generator)[0]
    receivers, beams = dict(zip(site.receivers, places, strict=True)), []
    surfaces = {f"surface {n}": each for n, each in enumerate(site.surfaces, 1)}
    for number, (name, pose) in enumerate((surfaces | {"AP": site.ap}).items()):
        marked = receivers | {k: each.centre for k, each in surfaces.items() if name == "AP"}
        angles, points = _cut(pose, torch.stack([*marked.values()]))
        Hr, Hd = sight_towards(site, points)
        Hr = Hr * (torch.arange(site.elements) // site.elements_each == number)
        received = torch.zeros(len(points), dtype=torch.float64)
        for gains, setting, precoder in zip(G, reflection.expand(len(G), -1), W, strict=True):
            H = Hd if name == "AP" else link.surface.channel(Channels(gains, Hr), setting)
            received += (H @ precoder.to(H.dtype)).abs().square().sum(-1)
        spreading = (4 * math.pi / site.wavelength * (points - pose.centre).norm(dim=-1)) ** 2
        power = link.power_mw * spreading * received / (1 if link.subcarriers else len(G))
        levels = (10 * power.clamp_min(1e-20).log10()).tolist()
        towards = [*marked, *[""] * (len(angles) - len(marked))]
        rows = zip(towards, angles.tolist(), levels, strict=True)
        beams += [(name, to, round(at, 2), round(dbm, 2)) for to, at, dbm in rows if power.any()]
    return beams


def _cut(pose: Pose, places: Tensor) -> tuple[np.ndarray, Tensor]:
    """Angles (P,) and points (P, 3); the `places` come first.

    The others go round the array on each side that has a place, at an elevation and a distance
    that run from place to place. A level cut would pass over the beams of a planar array.
    """
    front, right, up = (pose.axes @ (places - pose.centre).T).numpy()
    known, ground = np.degrees(np.arctan2(right, front)), np.hypot(front, right)
    grid, order = np.arange(-179.5, 180), known.argsort()
    grid = grid[np.isin(abs(grid) > 90, abs(known) > 90)]
    far, slope = (
        np.interp(grid, known[order], own[order]) for own in (ground, up / ground.clip(1e-9))
    )
    local = far * np.stack([np.cos(np.radians(grid)), np.sin(np.radians(grid)), slope])
    points = torch.cat([places, pose.centre + torch.from_numpy(local.T) @ pose.axes])
    return np.r_[known, grid], points


def draw_beams(figure: Any, curves: Mapping[str, tuple[Beams, dict[str, Any]]]) -> None:
    """A panel for each array. Each curve has a label, its rows and the style of its line."""
    arrays = sorted(
        {row[0] for rows, _ in curves.values() for row in rows}, key=lambda a: a == "AP"
    )
    panels, legend = figure.subplots(1, len(arrays), squeeze=False)[0], {}
    for array, panel in zip(arrays, panels, strict=True):
        top = max(row[3] for rows, _ in curves.values() for row in rows if row[0] == array)
        for label, (rows, style) in curves.items():
            own = [(at, max(dbm, top - RANGE_DB), to) for of, to, at, dbm in rows if of == array]
            own.sort()
            (legend[label],) = panel.plot([x[0] for x in own], [x[1] for x in own], **style)
            for angle, level, name in (point for point in own if point[2]):
                panel.plot(angle, level, MARKERS[name.split()[0]], color=style["color"], zorder=3)
        marks = {row[1:3] for rows, _ in curves.values() for row in rows if row[0] == array}
        for turn, (name, angle) in enumerate(sorted((m for m in marks if m[0]), key=itemgetter(1))):
            panel.axvline(angle, color="0.4", linewidth=0.5, linestyle=":")
            place = {"transform": panel.get_xaxis_transform(), "ha": "right", "fontsize": "small"}
            panel.text(angle, 0.02 + 0.32 * (turn % 3), name, rotation=90, **place)
        panel.set(title=f"radiated by {array}", xlabel=HEADER[2], ylabel=HEADER[3])
    figure.legend(legend.values(), legend, loc="outside upper center", ncols=3, frameon=False)


def beams_png(beams: Beams) -> bytes:
    from matplotlib.figure import Figure  # It is slow to import.

    figure, buffer = Figure(figsize=SIZE, layout="constrained"), io.BytesIO()
    draw_beams(figure, {"first test sample, line of sight": (beams, {"color": "#0072B2"})})
    figure.savefig(buffer, format="png", dpi=110)
    return buffer.getvalue()
