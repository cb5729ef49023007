"""Writing the whole report into a folder."""

import base64
from collections import Counter
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import TypeVar

from jinja2 import Environment

from risbeam.errors import InputError
from risbeam.files.atomic import write_bytes, write_text
from risbeam.report.charts import Chart
from risbeam.report.drawing import render
from risbeam.report.paper.claims import claim_tables
from risbeam.report.paper.study_charts import quantizer_charts, study_charts
from risbeam.report.paper.study_tables import all_results, study_tables
from risbeam.report.paper.verdicts import FAILS, HOLDS
from risbeam.report.results import load_results
from risbeam.report.tables import Table, cell_text, to_csv, to_latex
from risbeam.report.wsr_charts import wsr_charts
from risbeam.runs.scores import UNSERVED_RATE
from risbeam.store.folder import Store

Item = TypeVar("Item", Chart, Table)
Missing = tuple[str, int, list[tuple[str, str]]]


def build_report(store: Store, out: Path) -> list[str]:
    """Write what the store allows, and return lines that say what was written and is missing."""
    if out.exists() and not out.is_dir():
        raise InputError(f"out must be a folder, and {out} is a file")
    results, used = load_results(store), Counter[str]()

    def named(item: Item) -> Item:
        """One sweep run in two scenarios gives two charts, which need two names."""
        used[item.name] += 1
        count = used[item.name]
        return item if count == 1 else replace(item, name=f"{item.name}-{count}")

    curves, undrawn = wsr_charts(results)
    charts = [*(chart for chart, _ in curves), *study_charts(results), *quantizer_charts()]
    charts = [named(chart) for chart in charts]
    claims = [named(table) for table in claim_tables(results)]
    tables = [named(table) for table in study_tables(results)]
    long_tables = [
        named(table) for table in (*(t for _, t in curves if t.rows), all_results(results))
    ]

    pictures = [(chart, _write_chart(chart, out)) for chart in charts]
    for table in (*claims, *tables, *long_tables):
        write_text(out / f"{table.name}.csv", to_csv(table))
        write_text(out / f"{table.name}.tex", to_latex(table))
    missing = _missing(store)
    environment = Environment(autoescape=True, trim_blocks=True)
    environment.filters["cell_text"] = cell_text
    template = (resources.files(__package__) / "index.html.jinja").read_text(encoding="utf-8")
    page = environment.from_string(template).render(
        charts=pictures,
        claims=claims,
        tables=tables,
        long_tables=long_tables,
        missing=missing,
        undrawn=undrawn,
        unserved_rate=UNSERVED_RATE,
        verdict_classes={HOLDS: "holds", FAILS: "fails"},
    )
    write_text(out / "index.html", page)
    lines = [
        f"Missing {len(jobs)} of {total} jobs of: {command}" for command, total, jobs in missing
    ]
    return [*lines, *undrawn, f"Wrote {len(charts)} figures; open {out / 'index.html'}"]


def _write_chart(chart: Chart, out: Path) -> str:
    """Return its PNG in base 64."""
    files = render(chart)
    for kind, contents in files.items():
        write_bytes(out / f"{chart.name}.{kind}", contents)
    write_text(out / f"{chart.name}.csv", to_csv(chart.numbers()))
    return base64.b64encode(files["png"]).decode()


def _missing(store: Store) -> list[Missing]:
    missing = []
    for manifest in store.manifests():
        labels = {job.key: job.label for job in manifest.jobs}
        states = ((store.job_state(key), label) for key, label in labels.items())
        if undone := [(str(state), label) for state, label in states if state != "done"]:
            missing.append((manifest.command, len(labels), undone))
    return missing
