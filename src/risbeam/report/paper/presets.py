"""The presets beside the paper's networks and the baselines: the ablation, curves and a table."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from operator import itemgetter

from risbeam.report.captions import one_user_note
from risbeam.report.charts import Item, measured
from risbeam.report.current import current_jobs, up_to_date
from risbeam.report.description import Description, automatic
from risbeam.report.figures import make
from risbeam.report.jobs import groups, job_table
from risbeam.report.paper.selection import one_per_seed, training_text
from risbeam.report.results import Result, grouped
from risbeam.report.steps import as_steps
from risbeam.report.styles import method_order, series_label
from risbeam.report.tables import Cell, Table
from risbeam.report.wording import BITS, ETA, file_stem

HEADER = [
    *("scenario", "objective", "N", "b", "eta", "method", "rate", "% of search"),
    *("untrained rate", "weights", "µs per channel", "training"),
]
NOTE = (
    "The rate is the hard test WSR, and under max_min the lowest user's rate, in bit/s/Hz. Times "
    "are those of the batched test runs, under whatever load the machine had. A network's "
    "time and weights are those of its untrained run."
)
OVERVIEW = Description(
    x="system.elements",
    where={BITS: 2, ETA: 0, "method": ["idqnn_plus", "plain_bcd", "idqnn"]},
    series=("method",),
    labels={"idqnn_plus": "idqnn_plus", "plain_bcd": "plain BCD", "idqnn": "the paper's I-DQNN"},
    colors={"idqnn_plus": "#0072B2", "plain_bcd": "#000000"},
    linestyles={"idqnn": ":"},
)
_problem = itemgetter("scene", "elements", "bits", "power_dbm", "eta", "seed")


def presets_items(papers: list[Result], evidence: list[Result]) -> Iterator[Item]:
    for (part, budget), jobs in grouped(
        up_to_date(papers), lambda j: (j.part, j["budget"])
    ).items():
        name, title = file_stem(part, budget), f"{part}, budget {budget}"
        if part == "ablation":
            for look, steps in as_steps(current_jobs(jobs), automatic(name, title, "bars")):
                yield from make(look, steps)
        elif part == "presets":
            yield from _methods(name, title, jobs, evidence)
            for study in (job for job in jobs if job["command"] == "search-c"):
                yield from make(automatic(name, title, "study"), job_table([study]))


def _methods(name: str, title: str, jobs: list[Result], evidence: list[Result]) -> Iterator[Item]:
    """For the problems that have an untrained network. The sweep's other jobs serve the claims."""
    tested = (job for job in jobs if job["command"] in ("train", "evaluate"))
    rows: list[list[Cell]] = []
    drawn = []
    for same in grouped(tested, _problem).values():
        if untrained := {job["method"]: job for job in same if job.is_untrained}:
            methods = _trained(same, evidence)
            rows += _rows(methods, untrained)
            # The keys that other sweeps typed mean nothing here.
            drawn += [replace(job, typed={}, launched=0) for job in methods if job["paper_scene"]]
    note = f"{NOTE} {one_user_note(jobs)}".strip()
    yield Table(f"{name}_methods", f"The methods, {title}", HEADER, rows, note)
    if (table := job_table(drawn)).empty:
        return
    curves = automatic(name, f"By N, {title}", x="system.elements", series=(), columns=BITS)
    yield from make(curves, table[table[ETA] == 0])
    for same in groups(table, ["system.elements"]):
        if same[ETA].any():
            look = replace(curves, name=f"{name}_eta", title=f"By η, {title}", x=ETA)
            yield from make(look, same)
    if {2} <= {*table[BITS]} and not table[ETA].all():
        yield from make(replace(OVERVIEW, name=f"{name}_overview"), table)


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
        return float(measured([job], job["aim"]).mean())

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
