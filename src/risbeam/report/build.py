"""The whole report: its sections, and writing them into a folder."""

import base64
import textwrap
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib import resources
from operator import attrgetter
from pathlib import Path
from typing import Any

from jinja2 import Environment

from risbeam.errors import InputError
from risbeam.files.atomic import write_bytes, write_text
from risbeam.physics.metrics import UNSERVED_RATE
from risbeam.report.charts import Chart, Item, Section
from risbeam.report.current import up_to_date, without_extended_studies
from risbeam.report.defaults import default_descriptions, is_from_file
from risbeam.report.description import blaming_figure, described
from risbeam.report.drawing.plots import render
from risbeam.report.figures import add_named, make
from risbeam.report.jobs import job_table, swept_keys
from risbeam.report.latex import figure_latex, table_latex
from risbeam.report.names import check_against_results
from risbeam.report.paper.sections import is_papers, paper_sections
from risbeam.report.results import Records, Result, grouped, load_results
from risbeam.report.styles import series_label
from risbeam.report.tables import all_results, to_csv
from risbeam.report.wording import readable, short_key
from risbeam.store.records import FigureSet
from risbeam.store.sweeps import sweep_files

MAX_HEADING = 60
# The `figures` of a sweep file as it is now, from the file and from what its launch recorded.
FigureReader = Callable[[Path, FigureSet], dict[str, Any]]


def build_report(
    store: Records, out: Path, read: FigureReader, server: str | None
) -> tuple[list[str], list[str]]:
    """Write what the store allows. Return the lines to print, and why any named figures failed.

    `server` is the address of MLflow, for the links to runs.
    """
    if out.exists() and not out.is_dir():
        raise InputError(f"out must be a folder, and {out} is a file")
    sections, missing = report_sections(store, read), _missing(store)
    files = {item.name: _write(item, out) for section in sections for item in section.items}
    environment = Environment(autoescape=True, trim_blocks=True)
    environment.filters["readable"] = readable
    template = (resources.files(__package__) / "index.html.jinja").read_text(encoding="utf-8")
    values = {"missing": missing, "server": server, "unserved_rate": UNSERVED_RATE}
    page = environment.from_string(template).render(sections=sections, files=files, **values)
    write_text(out / "index.html", page)
    lines = [f"Missing {len(jobs)} of {total} jobs of: {line}" for line, total, jobs in missing]
    lines += [note for section in sections for note in section.notes]
    count = sum(len(section.pictures) for section in sections)
    lines.append(f"Wrote {count} figure{'s' * (count != 1)}; open {out / 'index.html'}")
    return lines, [problem for section in sections for problem in section.problems]


def report_sections(
    store: Records, read: FigureReader = lambda _, own: own.figures
) -> list[Section]:
    """The figures that users named; their sweeps, the newest first; the paper's; every result."""
    results = load_results(store)
    users = without_extended_studies([job for job in results if not is_papers(job)])
    sweeps = grouped(users, attrgetter("sweep"))
    own = {sweep: _sweep_section(jobs) for sweep, jobs in sweeps.items()}
    named, papers = list[Section](), list[Item]()
    for section, jobs in _named_sections(store, results, read):
        if jobs and all(map(is_papers, jobs)):
            papers += section.items
        else:
            named.append(section)
    rest = [*paper_sections(results, papers), Section("All results", [all_results(results)])]
    used = Counter[str]()
    for section in (*rest, *named, *own.values()):
        for place, item in enumerate(section.items):
            section.items[place] = numbered = _numbered(item, used)
            if numbered is not item and section in named:
                taken = f"the name {item.name} is taken, so its files are named {numbered.name}"
                section.notes.append(f"{section.title}: {taken}.")
    newest_first = sorted(sweeps, key=lambda sweep: -sweeps[sweep][-1].launched)
    sections = [*named, *map(own.__getitem__, newest_first), *rest]
    return [section for section in sections if section.items or section.problems or section.notes]


def _sweep_section(results: Sequence[Result]) -> Section:
    job, title = results[-1], results[-1].part
    if not is_from_file(job):
        methods = ", ".join(dict.fromkeys(series_label(each.method) for each in results))
        keys = ", ".join(map(short_key, swept_keys(job_table(results)) or job.searched))
        title = f"{job['command']} {job['study_name'] or methods}" + (f" by {keys}" if keys else "")
        title = textwrap.shorten(title, MAX_HEADING, placeholder=" ...")
    current = up_to_date(results)
    items = [item for look, jobs in default_descriptions(current) for item in make(look, jobs)]
    section = Section(title, items, job.command)
    if older := len(results) - len(current):
        cause = "from before a fix of risbeam or a change of your code; run it again to add them"
        section.notes.append(f"{title}: its figures leave out {older} results {cause}.")
    return section


def _named_sections(
    store: Records, results: Sequence[Result], read: FigureReader
) -> list[tuple[Section, list[Result]]]:
    """One for each sweep file, with the results that it draws on. The last to run comes first."""
    manifests = store.manifests()
    files, sections = sweep_files(manifests), {}
    for launch, figures in ((m.launched, each) for m in manifests[::-1] for each in m.figures):
        if (file := files[launch, figures.sweep]) in sections:
            continue
        parts = {files[launch, part] for part in figures.parts}
        own = [job for job in results if job.sweep in parts]
        planned = [j for m in manifests for j in m.jobs if files.get((m.launched, j.part)) in parts]
        section = Section(f"{figures.sweep}: your figures")
        sections[file] = section, own
        # An override may take away what a shipped file shows, which is no fault of a user's.
        complaints = section.notes if figures.shipped else section.problems
        try:
            entries = read(file, figures) if own else {}
        except InputError as error:
            complaints.append(f"the figures of {error}")
            continue
        for name, given in entries.items():
            try:
                with blaming_figure(name, figures.sweep):
                    look = described(name, given)
                    if not figures.shipped:
                        check_against_results(look, planned, own)
                    add_named(section, look, own)
            except InputError as error:
                complaints.append(str(error))
    return [*sections.values()]


def _numbered(item: Item, used: Counter[str]) -> Item:
    """Where several would share a file name, the later ones get a number."""
    used[item.name.lower()] += 1  # Some file systems ignore case.
    count = used[item.name.lower()]
    return item if count == 1 else _numbered(replace(item, name=f"{item.name}-{count}"), used)


def _write(item: Item, out: Path) -> dict[str, str]:
    """Write its files, and return them in base 64, for the page."""
    if isinstance(item, Chart):
        files, table, latex = render(item), item.numbers(), figure_latex(item)
    else:
        files, table, latex = {}, item, table_latex(item)
    for kind, text in (("csv", to_csv(table)), ("tex", latex)):
        files[kind] = text.encode(errors="backslashreplace")
    for kind, data in files.items():
        write_bytes(out / f"{item.name}.{kind}", data)
    return {kind: base64.b64encode(data).decode() for kind, data in files.items()}


def _missing(store: Records) -> list[tuple[str, int, list[tuple[str, str]]]]:
    """Of each unfinished launch: its command, its count of jobs, and the state of those left."""
    missing = []
    for manifest in store.manifests():
        labels = {job.key: job.label for job in manifest.jobs}
        states = ((store.job_state(key), label) for key, label in labels.items())
        if undone := [(str(state), label) for state, label in states if state != "done"]:
            missing.append((manifest.command, len(labels), undone))
    return missing
