"""One figure of a sweep, from Python."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from risbeam.errors import InputError, require
from risbeam.launch.reporting import figures_now
from risbeam.report.charts import Section
from risbeam.report.description import described
from risbeam.report.drawing.plots import figure_of
from risbeam.report.figures import add_named
from risbeam.report.names import check_against_results
from risbeam.report.results import load_results
from risbeam.store.archive import Archive
from risbeam.store.folder import Store
from risbeam.store.sweeps import find_sweep, sweep_files


def figure(
    sweep: str | Path | None = None,
    name: str | None = None,
    *,
    store: str | Path = "./mlruns",
    archive: str | Path | None = None,
    **options: Any,
) -> Figure:
    """Draw the results of `sweep`, and return the Matplotlib figure.

    `sweep` is as for `results`; without it, all finished jobs are drawn. `options` are those of an
    entry of `figures:` in a sweep file. With `name`, they change that entry of the sweep's file.
    With the option `differences="SERIES"`, the figure is the plot of the differences.
    """
    records = Archive(archive) if archive else Store(store)
    records.require_existing()
    launches = records.manifests() if sweep is None else find_sweep(records.manifests(), sweep)
    subtracts = isinstance(options.get("differences"), str)
    if name is not None:
        entries = {}
        for own in launches[-1].figures[:1] if sweep is not None else ():
            entries = figures_now(sweep_files(launches)[launches[-1].launched, own.sweep], own)
        require(name in entries, "name", f"one of the sweep's figures, {list(entries)}", name)
        options = entries[name] | options
    look, section = described("figure", options), Section("")
    require(look.kind != "table", "kind", "a figure; for a table, use `results`", "table")
    if results := load_results(records, launches):
        check_against_results(look, [job for each in launches for job in each.jobs], results)
        add_named(section, look, results)
    pictures = [chart for chart in section.pictures if (chart.level is not None) == subtracts]
    if len(pictures) != 1:
        problem = "several figures; choose one with `where`" if pictures else "no points yet"
        raise InputError(f"these options give {problem}")
    return figure_of(pictures[0])
