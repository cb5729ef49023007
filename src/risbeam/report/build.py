"""Writing the whole report into a folder."""

import base64
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from importlib import resources
from pathlib import Path
from typing import TypeVar

from jinja2 import Environment

from risbeam.errors import InputError
from risbeam.files.atomic import write_bytes, write_text
from risbeam.locations import SWEEPS
from risbeam.physics.metrics import UNSERVED_RATE
from risbeam.report.charts import Picture, Section
from risbeam.report.drawing.plots import render
from risbeam.report.figures.making import add_figure, check_against_results
from risbeam.report.figures.options import blaming_figure, named_figure
from risbeam.report.latex import figure_latex, table_latex
from risbeam.report.paper.sections import paper_sections, papers_and_users
from risbeam.report.paper.verdicts import FAILS, HOLDS, PROVISIONAL
from risbeam.report.results import Records, Result, grouped, load_results
from risbeam.report.sweeps.section import sweep_section, without_extended_studies
from risbeam.report.tables import Table, all_results, to_csv
from risbeam.report.wording import readable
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
) -> tuple[list[str], list[str]]:
    """Write what the store allows. Return the lines to print, and why any named figures failed.

    `run_url` gives the address of a run's page in MLflow.
    """
    if out.exists() and not out.is_dir():
        raise InputError(f"out must be a folder, and {out} is a file")
    sections, missing = report_sections(store, figure_sets), _missing(store)
    files: dict[str, dict[str, str]] = {}
    used = Counter(item.name.lower() for section in sections for item in section.items)

    def write(item: Item, section: Section) -> Item:
        """The page shows it under its short name."""
        short = _with_short_name(item, section, used)
        files[short.name] = _write(item, short, out)
        return short

    for section in sections:
        section.replace_items(partial(write, section=section))
    environment = Environment(autoescape=True, trim_blocks=True)
    environment.filters["readable"] = readable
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
    lines += [note for section in sections for note in section.notes]
    problems = [problem for section in sections for problem in section.problems]
    return [*lines, f"Wrote {figures}; open {out / 'index.html'}"], problems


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
        wanted = [item.name for item in section.items]
        section.replace_items(partial(_numbered, used=used))
        if any(section is each for each in named):
            section.notes += [
                f"{section.title}: the name {name} is taken, so its files are named {item.name}."
                for name, item in zip(wanted, section.items, strict=True)
                if item.name != name
            ]
    newest_first = sorted(sweeps, key=lambda part: -sweeps[part][-1].launched)
    sections = [*named, *(own[part] for part in newest_first), *rest]
    return [section for section in sections if section.items or section.problems or section.notes]


def _is_users(figures: FigureSet, papers: Sequence[Result], users: Sequence[Result]) -> bool:
    """The figures of the paper's sweeps have a section already."""
    return any(job.part == figures.sweep for job in users) or all(
        job.part != figures.sweep for job in papers
    )


def _named_section(figures: FigureSet, store: Records, results: Sequence[Result]) -> Section:
    section = Section(f"{figures.sweep}: your figures")
    own = [job for job in results if job.part in figures.parts]
    planned = [job for each in store.manifests() for job in each.jobs if job.part in figures.parts]
    # An override may take away a method that a shipped file labels, which is no fault of a user's.
    is_shipped = Path(figures.path or "").parent == SWEEPS.resolve()
    complaints = section.notes if is_shipped else section.problems
    for name, given in figures.figures.items() if own else ():
        try:
            with blaming_figure(name, figures.sweep):
                options = named_figure(name, given)
                check_against_results(options, planned, own)
                add_figure(section, name, options, own)
        except InputError as error:
            complaints.append(str(error))
    return section


def _numbered(item: Item, used: Counter[str]) -> Item:
    """Where several would share a file name, the later ones get a number."""
    used[item.name.lower()] += 1  # Some file systems ignore case.
    count = used[item.name.lower()]
    return item if count == 1 else _numbered(replace(item, name=f"{item.name}-{count}"), used)


def _with_short_name(item: Item, section: Section, used: Counter[str]) -> Item:
    """As it is, unless its released name has a shorter form."""
    for whole, short in reversed(section.short_names.items()):
        if whole != short and item.name.startswith(whole):
            ending = re.sub(r"-\d+$", "", item.name.removeprefix(whole))
            return _numbered(replace(item, name=short + ending), used)
    return item


def _write(item: Item, short: Item, out: Path) -> dict[str, str]:
    """Write its files under both names, and return those of `short` in base 64, for the page."""
    images = {} if isinstance(item, Table) else render(item)
    for version in (item,) if short is item else (item, short):
        contents = images | _text_files(version)
        for kind, data in contents.items():
            write_bytes(out / f"{version.name}.{kind}", data)
    return {kind: base64.b64encode(data).decode() for kind, data in contents.items()}


def _text_files(item: Picture | Table) -> dict[str, bytes]:
    if isinstance(item, Table):
        texts = {"csv": to_csv(item), "tex": table_latex(item)}
    else:
        texts = {"csv": to_csv(item.numbers()), "tex": figure_latex(item)}
    return {kind: text.encode(errors="backslashreplace") for kind, text in texts.items()}


def _missing(store: Records) -> list[Missing]:
    missing = []
    for manifest in store.manifests():
        labels = {job.key: job.label for job in manifest.jobs}
        states = ((store.job_state(key), label) for key, label in labels.items())
        if undone := [(str(state), label) for state, label in states if state != "done"]:
            missing.append((manifest.command, len(labels), undone))
    return missing
