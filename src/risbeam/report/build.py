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
from risbeam.physics.metrics import UNSERVED_RATE
from risbeam.report.charts import Chart, HeatMap, Picture, Section
from risbeam.report.drawing.plots import render
from risbeam.report.paper.sections import paper_sections, papers_and_users
from risbeam.report.paper.verdicts import FAILS, HOLDS, PROVISIONAL
from risbeam.report.results import Records, grouped, load_results
from risbeam.report.sweeps.section import sweep_section, without_extended_studies
from risbeam.report.tables import Table, all_results, cell_text, to_csv, to_latex

Item = TypeVar("Item", bound=Chart | HeatMap | Table)
Missing = tuple[str, int, list[tuple[str, str]]]
_VERDICT_CLASSES = {HOLDS: "holds", FAILS: "fails"}
_VERDICT_CLASSES |= {verdict + PROVISIONAL: name for verdict, name in _VERDICT_CLASSES.items()}


def build_report(store: Records, out: Path) -> list[str]:
    """Write what the store allows, and return lines that say what was written and is missing."""
    if out.exists() and not out.is_dir():
        raise InputError(f"out must be a folder, and {out} is a file")
    sections, missing = report_sections(store), _missing(store)
    images = {p.name: _write_picture(p, out) for section in sections for p in section.pictures}
    for section in sections:
        for table in (*section.tables, *section.folded):
            write_text(out / f"{table.name}.csv", to_csv(table))
            write_text(out / f"{table.name}.tex", to_latex(table))
    environment = Environment(autoescape=True, trim_blocks=True)
    environment.filters["cell_text"] = cell_text
    template = (resources.files(__package__) / "index.html.jinja").read_text(encoding="utf-8")
    page = environment.from_string(template).render(
        sections=sections,
        images=images,
        missing=missing,
        unserved_rate=UNSERVED_RATE,
        verdict_classes=_VERDICT_CLASSES,
    )
    write_text(out / "index.html", page)
    lines = [
        f"Missing {len(jobs)} of {total} jobs of: {command}" for command, total, jobs in missing
    ]
    figures = "1 figure" if len(images) == 1 else f"{len(images)} figures"
    return [*lines, f"Wrote {figures}; open {out / 'index.html'}"]


def report_sections(store: Records) -> list[Section]:
    """The user's sweeps, the newest first; then the paper's; then every result."""
    results = load_results(store)
    papers, users = papers_and_users(results, store.manifests())
    sweeps = grouped(without_extended_studies(users), lambda result: result.part)
    own = {part: sweep_section(part, jobs) for part, jobs in sweeps.items()}
    rest = [*paper_sections(papers, results), Section("All results", folded=[all_results(results)])]
    _name_files([*rest, *own.values()])
    newest_first = sorted(sweeps, key=lambda part: -sweeps[part][-1].launched)
    sections = [*(own[part] for part in newest_first), *rest]
    return [section for section in sections if section.pictures or section.tables or section.folded]


def _name_files(sections: list[Section]) -> None:
    """Where several would share a file name, the later ones get a number."""
    used = Counter[str]()

    def named(item: Item) -> Item:
        # Some file systems ignore case.
        used[item.name.lower()] += 1
        count = used[item.name.lower()]
        return item if count == 1 else replace(item, name=f"{item.name}-{count}")

    for section in sections:
        section.pictures = list(map(named, section.pictures))
        section.tables = list(map(named, section.tables))
        section.folded = list(map(named, section.folded))


def _write_picture(picture: Picture, out: Path) -> str:
    """Return its PNG in base 64."""
    files = render(picture)
    for kind, contents in files.items():
        write_bytes(out / f"{picture.name}.{kind}", contents)
    write_text(out / f"{picture.name}.csv", to_csv(picture.numbers()))
    return base64.b64encode(files["png"]).decode()


def _missing(store: Records) -> list[Missing]:
    missing = []
    for manifest in store.manifests():
        labels = {job.key: job.label for job in manifest.jobs}
        states = ((store.job_state(key), label) for key, label in labels.items())
        if undone := [(str(state), label) for state, label in states if state != "done"]:
            missing.append((manifest.command, len(labels), undone))
    return missing
