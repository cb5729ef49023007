"""A picture as the bytes of its files."""

import io

from matplotlib import rc_context
from matplotlib.figure import Figure

from risbeam.report.charts import HeatMap, Picture
from risbeam.report.drawing.bars import bar_figure
from risbeam.report.drawing.curves import curve_figure
from risbeam.report.drawing.heat import heat_figure
from risbeam.report.styles import RC_PARAMS


def render(picture: Picture) -> dict[str, bytes]:
    """Its file for each of "pdf" and "png"."""
    files = {}
    with rc_context(RC_PARAMS):
        figure = figure_of(picture)
        for kind, metadata in (("pdf", {"CreationDate": None}), ("png", None)):
            buffer = io.BytesIO()
            figure.savefig(buffer, format=kind, dpi=300, metadata=metadata)
            files[kind] = buffer.getvalue()
    return files


def figure_of(picture: Picture) -> Figure:
    if isinstance(picture, HeatMap):
        return heat_figure(picture)
    return bar_figure(picture) if picture.bars else curve_figure(picture)
