"""The presets beside the paper's networks and the baselines: the ablation, curves and a table."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from operator import itemgetter

from risbeam.errors import InputError
from risbeam.report.charts import LOWEST_RATE, WSR, Chart, Section
from risbeam.report.figures.making import add_figure
from risbeam.report.figures.options import FigureOptions
from risbeam.report.paper.selection import one_per_seed, training_text
from risbeam.report.results import Result, grouped
from risbeam.report.styles import method_order, series_label
from risbeam.report.sweeps.charts import comparison_chart
from risbeam.report.sweeps.layout import BITS, ETA, Layout
from risbeam.report.sweeps.steps import add_steps
from risbeam.report.sweeps.trials import study_charts
from risbeam.report.sweeps.variation import current_jobs
from risbeam.report.tables import Cell, Table, file_stem

HEADER = [
    *("scenario", "objective", "N", "b", "eta", "method", "rate", "% of search"),
    *("untrained rate", "weights", "µs per channel", "training"),
]
NOTE = (
    "The rate is the hard test WSR, and under max_min the lowest user's rate, in bit/s/Hz. Times "
    "are those of the batched test runs, under whatever load the machine had. A network's "
    "time and weights are those of its untrained run."
)
OVERVIEW = FigureOptions(
    x="system.elements",
    where={
        "system.bits": 2,
        "csi.eta": 0,
        "objective": "wsr",
        "method": ["idqnn_plus", "plain_bcd", "idqnn"],
    },
    series=("method",),
    labels={"idqnn_plus": "idqnn_plus", "plain_bcd": "plain BCD", "idqnn": "the paper's I-DQNN"},
    colors={"idqnn_plus": "#0072B2", "plain_bcd": "#000000"},
    linestyles={"idqnn": ":"},
)
_problem = itemgetter("scene", "elements", "bits", "power_dbm", "eta", "seed")


def presets_section(papers: list[Result], evidence: list[Result]) -> Section:
    section = Section("The presets")
    for (part, budget), jobs in grouped(papers, lambda job: (job.part, job["budget"])).items():
        name, title = file_stem(part, budget), f"{part}, budget {budget}"
        if part == "ablation":
            add_steps(section, name, title, current_jobs(jobs), WSR)
        elif part == "presets":
            _add_methods(section, name, title, jobs, evidence)
            for study in (job for job in jobs if job["command"] == "search-c"):
                section.pictures += study_charts(name, study)
    return section


def _add_methods(
    section: Section, name: str, title: str, jobs: list[Result], evidence: list[Result]
) -> None:
    """For the problems that have an untrained network. The sweep's other jobs serve the claims."""
    tested = (job for job in jobs if job["command"] in ("train", "evaluate"))
    rows: list[list[Cell]] = []
    drawn = []
    for same in grouped(tested, _problem).values():
        if untrained := {job["method"]: job for job in same if job.is_untrained}:
            methods = _trained(same, evidence)
            rows += _rows(methods, untrained)
            drawn += [job for job in methods if job["paper_scene"]]
    section.pictures += _curves(name, title, drawn)
    with suppress(InputError):  # Overrides may have left it nothing to show.
        plain = [replace(job, typed={}, launched=0) for job in drawn]
        add_figure(section, f"{name}_overview", OVERVIEW, plain)
    section.tables.append(Table(f"{name}_methods", f"The methods, {title}", HEADER, rows, NOTE))


def _trained(jobs: Sequence[Result], evidence: Sequence[Result]) -> list[Result]:
    """A result for each method. Another sweep may have trained what this one lists untrained."""
    recipe = itemgetter("command", "method", "variant", "budget", "c", "lambda")
    last_by_method = {job["method"]: job for job in jobs}
    wanted = {*map(recipe, last_by_method.values())}
    alike = (
        job for job in evidence if _problem(job) == _problem(jobs[0]) and recipe(job) in wanted
    )
    # A network that was trained for this very problem comes before one from another size.
    in_place = {job["method"] for job in jobs if not (job.is_untrained or job.outcome.model_run)}
    alike = (job for job in alike if not (job.outcome.model_run and job["method"] in in_place))
    methods = grouped((job for job in alike if not job.is_untrained), itemgetter("method"))
    return [one_per_seed(methods[method])[0] for method in sorted(methods, key=method_order)]


def _rows(methods: Sequence[Result], untrained: dict[str, Result]) -> Iterator[list[Cell]]:
    def rate(job: Result) -> float:
        metric = LOWEST_RATE if job.settings["objective"] == "max_min" else WSR
        return float(metric.per_channel(job).mean())

    search = next((rate(job) for job in methods if job["method"] == "search"), None)
    for job in methods:
        before = untrained.get(job["method"])
        # Older trainings lack the count of weights, and were timed on another machine.
        run = (before or job).run
        yield [
            *(job.settings.get("system"), job.settings["objective"]),
            *(job["elements"], job["bits"], job["eta"], series_label(job.series)),
            *(rate(job), 100 * rate(job) / search if search else None),
            rate(before) if before else None,
            int(run.metrics["weights"]) if "weights" in run.metrics else None,
            round(1e6 * run.seconds_per_channel),
            training_text(job) if job["training"] else None,
        ]


def _curves(name: str, title: str, jobs: Sequence[Result]) -> Iterator[Chart]:
    """Against N with exact channels, and against eta at each N that has estimation error."""
    # The keys that other sweeps typed mean nothing here.
    jobs = [replace(job, typed={}) for job in jobs]
    if exact := [job for job in jobs if not job["eta"]]:
        yield comparison_chart(
            name, f"By N, {title}", exact, Layout("system.elements", column=BITS)
        )
    for same in grouped(jobs, itemgetter("elements")).values():
        if any(job["eta"] for job in same):
            yield comparison_chart(f"{name}_eta", f"By η, {title}", same, Layout(ETA, column=BITS))
