"""Rate against time per channel for every method, at N = 50 and b = 2, in one run."""

import argparse
from functools import partial
from pathlib import Path

import torch
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from benchmarks.models import add_training_overrides, trained, untrained_twin, wsr_of
from benchmarks.timing import best_seconds, print_table
from risbeam.physics.design import Solver
from risbeam.physics.link import Link
from risbeam.physics.scenarios.drawing import draw_channels
from risbeam.physics.scenarios.paper import Scenario
from risbeam.report.styles import RC_PARAMS, styles_for
from risbeam.runs.methods import Polished
from risbeam.solvers.registry import make_solver

BATCH, ROUNDS = 500, 7
SEARCHES = {f"search, effort {effort}": effort for effort in (1, 2, 4, 16)}


def methods(words: list[str]) -> dict[str, Solver]:
    unfolded = trained("model=unfolded", *words)
    return {
        "dqnn": trained("model=dqnn", "model.c=null", "study.max_trials=3", *words),
        "idqnn": trained("model=idqnn", *words),
        **{name: make_solver(name) for name in ("random", "ao", "bcd")},
        "unfolded, untrained": untrained_twin(unfolded),
        "unfolded": unfolded,
        "unfolded + search": Polished(unfolded, make_solver("search")),
        **{name: make_solver("search", effort=effort) for name, effort in SEARCHES.items()},
    }


def plot(rates: dict[str, float], times: dict[int, dict[str, float]], path: Path) -> None:
    styles = styles_for(rates)
    figure = Figure(figsize=(7.16, 2.6), layout="constrained")
    for panel, (batch, seconds) in zip(
        figure.subplots(1, 2, sharey=True), times.items(), strict=True
    ):
        # Random phases would squeeze all the others into the top tenth.
        for name in (name for name in rates if name not in (*SEARCHES, "random")):
            style = styles[name]
            look = {"marker": style.marker, "color": style.colour, "mfc": "none", "markersize": 6}
            panel.plot(1e6 * seconds[name], rates[name], linestyle="", label=style.label, **look)
        x, y = [1e6 * seconds[name] for name in SEARCHES], [rates[name] for name in SEARCHES]
        panel.plot(x, y, "k+--", label=f"search, effort {', '.join(map(str, SEARCHES.values()))}")
        panel.set(xscale="log", xlabel="time per channel (µs)", title=f"batch of {batch}")
        panel.xaxis.set_major_locator(LogLocator(subs=(1,) if batch == 1 else (1, 3)))
        panel.xaxis.set_major_formatter("{x:,.0f}")
        panel.xaxis.set_minor_formatter(NullFormatter())
    figure.axes[0].set_ylabel("WSR (bit/s/Hz)")
    figure.legend(*panel.get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(path, dpi=170)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path, default=Path("rate_against_time.png"))
    add_training_overrides(parser)
    options = parser.parse_args()
    solvers, link = methods(options.overrides), Link()
    channels = draw_channels(Scenario(), 1000, 0, "test")
    rates = {name: float(wsr_of(solver, channels, link).mean()) for name, solver in solvers.items()}
    times = {batch: dict.fromkeys(solvers, float("inf")) for batch in (1, BATCH)}
    # In turns, so that a slow spell of the machine falls on every method alike.
    for batch, seconds in [*times.items()] * ROUNDS:
        for name, solver in solvers.items():
            work = partial(solver.solve, channels[:batch], link, 0)
            seconds[name] = min(seconds[name], best_seconds(work, 2) / batch)
    rows = [
        [name, f"{rate:.3f}", f"{1e6 * times[1][name]:,.0f}", f"{1e6 * times[BATCH][name]:,.1f}",
         f"{times[BATCH][name] / times[BATCH]['idqnn']:.2f}"]
        for name, rate in rates.items()
    ]  # fmt: skip
    header = [
        "method",
        "WSR",
        "µs, batch of 1",
        f"µs, batch of {BATCH}",
        "batched time over I-DQNN's",
    ]
    print_table(header, rows, f"{torch.get_num_threads()} threads")
    with rc_context(RC_PARAMS):
        plot(rates, times, options.plot)


if __name__ == "__main__":
    main()
