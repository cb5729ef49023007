"""Writing the whole report into a folder."""

import base64
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import TypeVar

from jinja2 import Environment

from risbeam.errors import InputError
from risbeam.files.atomic import write_bytes, write_text
from risbeam.physics.metrics import UNSERVED_RATE
from risbeam.report.charts import Picture, Section
from risbeam.report.drawing.plots import render
from risbeam.report.figures.making import add_figure, check_against_results
from risbeam.report.figures.options import blaming_figure, named_figures
from risbeam.report.latex import figure_latex, table_latex
from risbeam.report.paper.sections import paper_sections, papers_and_users
from risbeam.report.paper.verdicts import FAILS, HOLDS, PROVISIONAL
from risbeam.report.results import Records, Result, grouped, load_results
from risbeam.report.sweeps.section import sweep_section, without_extended_studies
from risbeam.report.tables import Table, all_results, cell_text, to_csv
from risbeam.store.records import FigureSet

Item = TypeVar("Item", bound=Picture | Table)
Missing = tuple[str, int, list[tuple[str, str]]]
_VERDICT_CLASSES = {HOLDS: "holds", FAILS: "fails"}
_VERDICT_CLASSES |= {verdict + PROVISIONAL: name for verdict, name in _VERDICT_CLASSES.items()}


def build_report(
    store: Records,
    out: Path,
    figure_sets: Sequence[FigureSet],
    run_url: Callable[[str], str] | None,
) -> list[str]:
    """Write what the store allows, and return lines that say what was written and is missing.

    `run_url` gives the address of a run's page in MLflow.
    """
    if out.exists() and not out.is_dir():
        raise InputError(f"out must be a folder, and {out} is a file")
    sections, missing = report_sections(store, figure_sets), _missing(store)
    files: dict[str, dict[str, str]] = {}
    used = Counter(item.name.lower() for each in sections for item in _items(each))
    for section in sections:
        for group in (section.pictures, section.tables, section.folded):
            group[:] = [_write(item, section, out, used, files) for item in group]  # type: ignore[misc]
    environment = Environment(autoescape=True, trim_blocks=True)
    environment.filters["cell_text"] = cell_text
    template = (resources.files(__package__) / "index.html.jinja").read_text(encoding="utf-8")
    page = environment.from_string(template).render(
        sections=sections,
        files=files,
        missing=missing,
        run_url=run_url,
        unserved_rate=UNSERVED_RATE,
        verdict_classes=_VERDICT_CLASSES,
    )
    write_text(out / "index.html", page)
    lines = [
        f"Missing {len(jobs)} of {total} jobs of: {command}" for command, total, jobs in missing
    ]
    count = sum(len(section.pictures) for section in sections)
    figures = "1 figure" if count == 1 else f"{count} figures"
    return [*lines, f"Wrote {figures}; open {out / 'index.html'}"]


def report_sections(store: Records, figure_sets: Sequence[FigureSet] = ()) -> list[Section]:
    """The figures that users named; their sweeps, the newest first; the paper's; every result."""
    results = load_results(store)
    papers, users = papers_and_users(results, store.manifests())
    sweeps = grouped(without_extended_studies(users), lambda result: result.part)
    own = {part: sweep_section(part, jobs) for part, jobs in sweeps.items()}
    named = [
        _named_section(each, store, results)
        for each in figure_sets
        if _is_users(each, papers, users)
    ]
    rest = [*paper_sections(papers, results), Section("All results", folded=[all_results(results)])]
    used = Counter[str]()
    for section in (*rest, *named, *own.values()):
        for group in (section.pictures, section.tables, section.folded):
            group[:] = [_numbered(item, used) for item in group]  # type: ignore[misc]
    newest_first = sorted(sweeps, key=lambda part: -sweeps[part][-1].launched)
    sections = [*named, *(own[part] for part in newest_first), *rest]
    return [section for section in sections if _items(section)]


def _is_users(figures: FigureSet, papers: Sequence[Result], users: Sequence[Result]) -> bool:
    """The figures of the paper's sweeps have a section already."""
    return any(job.part == figures.sweep for job in users) or all(
        job.part != figures.sweep for job in papers
    )


def _named_section(figures: FigureSet, store: Records, results: Sequence[Result]) -> Section:
    section = Section(f"{figures.sweep}: your figures")
    own = [job for job in results if job.part in figures.parts]
    planned = [job for each in store.manifests() for job in each.jobs if job.part in figures.parts]
    for name, options in named_figures(figures.figures, figures.sweep).items() if own else ():
        with blaming_figure(name, figures.sweep):
            check_against_results(options, planned, own)
            add_figure(section, name, options, own)
    return section


def _items(section: Section) -> list[Picture | Table]:
    return [*section.pictures, *section.tables, *section.folded]


def _numbered(item: Item, used: Counter[str]) -> Item:
    """Where several would share a file name, the later ones get a number."""
    used[item.name.lower()] += 1  # Some file systems ignore case.
    count = used[item.name.lower()]
    return item if count == 1 else _numbered(replace(item, name=f"{item.name}-{count}"), used)


def _write(
    item: Item, section: Section, out: Path, used: Counter[str], files: dict[str, dict[str, str]]
) -> Item:
    """Write its files under its released name and any shorter one, and return it with the latter.

    `files` gets them in base 64, for the page.
    """
    versions = [item]
    for whole, short in section.short_names.items():
        if whole != short and item.name.startswith(whole):
            renamed = replace(
                item, name=short + re.sub(r"-\d+$", "", item.name.removeprefix(whole))
            )
            versions = [item, _numbered(renamed, used)]
    contents = {} if isinstance(item, Table) else render(item)
    for version in versions:
        if isinstance(version, Table):
            texts = {"csv": to_csv(version), "tex": table_latex(version)}
        else:
            texts = {"csv": to_csv(version.numbers()), "tex": figure_latex(version)}
        contents |= {kind: text.encode(errors="backslashreplace") for kind, text in texts.items()}
        for kind, data in contents.items():
            write_bytes(out / f"{version.name}.{kind}", data)
    files[version.name] = {kind: base64.b64encode(data).decode() for kind, data in contents.items()}
    return version


def _missing(store: Records) -> list[Missing]:
    missing = []
    for manifest in store.manifests():
        labels = {job.key: job.label for job in manifest.jobs}
        states = ((store.job_state(key), label) for key, label in labels.items())
        if undone := [(str(state), label) for state, label in states if state != "done"]:
            missing.append((manifest.command, len(labels), undone))
    return missing
