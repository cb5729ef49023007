import pytest
from matplotlib import rc_context
from matplotlib.backends.backend_agg import FigureCanvasAgg

from risbeam.report.drawing.plots import figure_of
from risbeam.report.styles import RC_PARAMS, styles_for
from tests.report.synthetic import grid

AWKWARD = r"$\frac_{a name that a user typed, and that is longer than a line of the legend holds"


@pytest.mark.parametrize(
    "axes",
    [
        {"optimizer": [AWKWARD, "sgd"], "model.loss": ["wsr", AWKWARD]},
        {
            "budget.learning_rate": [1e-5, 1e-4, 1e-2],
            "model.c": [1, 2],
            "optimizer": [AWKWARD, "a"],
        },
    ],
)
def test_text_is_drawn_as_typed_and_nothing_is_clipped_or_covered(made, axes):
    made.launch([*(made.job("dqnn", n, p) for n, p in enumerate(grid(axes))), made.job("bcd", 2)])
    for picture in made.pictures().values():
        assert_nothing_is_clipped_or_covered(picture)


@pytest.mark.parametrize("sizes", [[8], [8, 16, 32]])
def test_steps_fit_their_figure_with_any_number_of_panels(made, sizes):
    keys = [f"model.{name}" for name in "abc"]
    steps = [{key: AWKWARD if key in keys[:n] else "off" for key in keys} for n in range(4)]
    made.launch([made.job("dqnn", 1, at | {"system.elements": n}) for at in steps for n in sizes])
    assert_nothing_is_clipped_or_covered(made.pictures()["mine_smoke_steps"])


def assert_nothing_is_clipped_or_covered(picture):
    with rc_context(RC_PARAMS):
        figure = figure_of(picture)
        FigureCanvasAgg(figure).draw()
        parts = [part for part in (*figure.axes, *figure.legends) if part.get_visible()]
        boxes = [part.get_tightbbox() for part in parts]
    page = figure.bbox.padded(1)
    assert all(page.contains(*corner) for box in boxes for corner in box.corners())
    assert not figure.legends or not any(box.overlaps(boxes[-1]) for box in boxes[:-1])


@pytest.mark.parametrize("methods", [["bcd"], ["bcd", "dqnn", "mine"]])
def test_series_differ_in_name_and_in_look(methods):
    names = [*methods, *(f"{method} (K = {k})" for method in methods for k in range(12))]
    styles = styles_for(names).values()
    assert len({style.label for style in styles}) == len(names)
    assert len({(style.colour, style.marker, style.dashes) for style in styles}) == len(names)
