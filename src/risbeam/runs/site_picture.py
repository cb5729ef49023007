"""A site from above and from the side."""

import functools
import io
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from risbeam.physics.scenarios.site import Region, Site

SIZE = 7.13, 3.0
AP, SURFACE = "#0072B2", "#D55E00"
RECEIVERS = {"user": ("#009E73", "o"), "observer": ("#CC79A7", "X")}


def draw_sites(figure: Figure, sites: Sequence[Site]) -> None:
    """Several sites lie one over the other. An arrow shows where an array faces."""
    aps, surfaces = {site.ap for site in sites}, {each for site in sites for each in site.surfaces}
    regions: dict[tuple[Region, str], set[int]] = {}
    for name, region in (pair for site in sites for pair in site.receivers.items()):
        kind, digits = name.split()
        regions.setdefault((region, kind), set()).add(int(digits))
    boxes = np.concatenate([node.box for node in aps | surfaces] + [r.box for r, _ in regions])
    arrow = 0.14 * np.ptp(boxes, axis=0).max()
    numbered = sites[0].surfaces if len(sites) == 1 < len(surfaces) else ()
    arrays = ("AP", aps, AP, "^"), ("surface", surfaces, SURFACE, "s")
    for up, title in ((1, "from above"), (2, "from the side")):
        panel = figure.add_subplot(1, 2, up)
        for label, nodes, colour, marker in arrays:
            places = np.array([node.box[0, [0, up]] for node in nodes])
            panel.plot(*places.T, marker, color=colour, label=label, markersize=4)
            for node, place in zip(nodes, places, strict=True):
                tip = place + arrow * node.axes[0].numpy()[[0, up]]
                style = {"arrowstyle": "->", "color": colour, "shrinkA": 0, "shrinkB": 0}
                panel.annotate("", tip, place, arrowprops=style)
                panel.update_datalim([tip])
        for number, surface in enumerate(numbered, 1):
            x, y = surface.box[0, [0, up]]
            panel.annotate(str(number), (x, y), (4, 4), textcoords="offset points", color=SURFACE)
        for (region, kind), own in regions.items():
            (low, high), (colour, marker) = region.box[:, [0, up]], RECEIVERS[kind]
            panel.add_patch(Rectangle(low, *(high - low), color=colour, alpha=0.25))
            panel.plot(*(low + high) / 2, marker, color=colour, label=f"{kind}s")
            numbers = ", ".join(map(str, sorted(own)[:6]))
            panel.annotate(numbers, (low + high) / 2, (4, 4), textcoords="offset points")
        panel.set(title=title, xlabel="x (m)", ylabel=f"{'xyz'[up]} (m)")
        panel.set_aspect("equal", adjustable="datalim")
        panel.margins(0.1)
    handles = dict(zip(*reversed(panel.get_legend_handles_labels()), strict=True))
    figure.legend(handles.values(), handles, loc="outside upper center", ncols=4, frameon=False)


@functools.lru_cache(maxsize=64)
def site_png(site: Site) -> bytes:
    figure, buffer = Figure(figsize=SIZE, layout="constrained"), io.BytesIO()
    draw_sites(figure, [site])
    figure.savefig(buffer, format="png", dpi=110)
    return buffer.getvalue()
