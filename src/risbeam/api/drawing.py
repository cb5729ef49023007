"""One figure of a sweep, from Python."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from risbeam.errors import InputError, require
from risbeam.launch.reporting import as_in_file, stored_figures
from risbeam.report.charts import Section
from risbeam.report.drawing.plots import figure_of
from risbeam.report.figures.making import add_figure, check_against_results
from risbeam.report.figures.options import figure_options
from risbeam.report.results import load_results
from risbeam.store.archive import Archive
from risbeam.store.folder import Store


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
    """
    records = Archive(archive) if archive else Store(store)
    records.require_existing()
    planned = [(job.part or each.name, job) for each in records.manifests() for job in each.jobs]
    parts, entries = {part for part, _ in planned}, {}
    if sweep is not None:
        asked = {str(sweep), Path(sweep).stem}
        files = [each for each in stored_figures(records) if each.sweep in asked]
        if not (chosen := {*files[0].parts} if files else parts & asked):
            raise InputError(f"no sweep {str(sweep)!r} ran there; it has {sorted(parts)}")
        parts, entries = chosen, as_in_file(files[0]).figures if files and name else {}
    if name is not None:
        require(name in entries, "name", f"one of the sweep's figures, {list(entries)}", name)
    checked = figure_options(entries.get(name or "", {}) | options)
    require(checked.kind != "table", "kind", "a figure; for a table, use `results`", "table")
    results, section = [job for job in load_results(records) if job.part in parts], Section("")
    if results:
        check_against_results(checked, [job for part, job in planned if part in parts], results)
        add_figure(section, "figure", checked, results)
    if len(section.pictures) != 1:
        problem = (
            "several figures; choose one with `where`" if section.pictures else "no points yet"
        )
        raise InputError(f"these options give {problem}")
    return figure_of(section.pictures[0])
