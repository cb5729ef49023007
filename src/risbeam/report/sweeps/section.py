"""One sweep's part of the page: which charts it gets, and their file names."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import replace

from risbeam.keys.placement import nested, within
from risbeam.keys.validation import field_types
from risbeam.physics.metrics import BUILT_IN_METRICS
from risbeam.physics.scenarios.site import GEOMETRIC, Site
from risbeam.report.charts import LOWEST_RATE, WSR, Metric, Section, SiteMap
from risbeam.report.figures.tables import complexity_table
from risbeam.report.job_settings import FLOORS, PAPER_AXES
from risbeam.report.results import Result, grouped
from risbeam.report.styles import series_label
from risbeam.report.sweeps.charts import (
    comparison_chart,
    heat_maps,
    rate_distributions,
)
from risbeam.report.sweeps.differences import differences
from risbeam.report.sweeps.layout import Layout, choose_layout, paper_layout
from risbeam.report.sweeps.series import split_by
from risbeam.report.sweeps.steps import add_steps
from risbeam.report.sweeps.trials import study_charts
from risbeam.report.sweeps.variation import current_jobs, method_of, swept_keys
from risbeam.report.tables import file_stem
from risbeam.report.wording import short_key
from risbeam.store.params import typed_params

MAX_HEADING = 60
POWER, NMSE = "test/power_mw", "test/nmse"


def sweep_section(part: str, results: Sequence[Result]) -> Section:
    """`part` is a sweep file's name, or a bare command."""
    section = Section(part, command=results[-1].command)
    budgets = grouped(results, lambda job: str(job["budget"]))
    for budget, jobs in budgets.items():
        _add_sweep(section, jobs, budget)
        for job in filter(lambda job: job.outcome.trials, jobs):
            section.pictures += study_charts(
                file_stem(job["study_name"] or _subject(job), budget), job
            )
    trained = grouped((job for job in results if job["training"]), lambda job: job.launched)
    if any(len({job["budget"] for job in launch}) > 1 for launch in trained.values()):
        # A classical method is the same job at every budget.
        _add_sweep(section, list({job.key: job for job in results}.values()), None)
    return replace(section, title=_heading(results))


def _heading(jobs: Sequence[Result]) -> str:
    job = jobs[-1]
    if job.command.startswith("risbeam sweep "):
        return job.part
    methods = ", ".join(dict.fromkeys(series_label(method_of(each)) for each in jobs))
    keys = ", ".join(map(short_key, swept_keys(jobs) or job.searched))
    text = f"{job['command']} {job['study_name'] or methods}" + (f" by {keys}" if keys else "")
    return textwrap.shorten(text, MAX_HEADING, placeholder=" ...")


def _add_sweep(section: Section, jobs: Sequence[Result], budget: str | None) -> None:
    jobs = current_jobs(jobs)
    keys = swept_keys(jobs)
    title = f"budget {budget}" if budget else "all budgets"
    name = file_stem(_subject(jobs[0], keys), budget or "budgets")
    objectives = {job.settings["objective"] for job in jobs}
    if len(jobs) > 1 or jobs[0].missing:
        # These file names are released, and hold even a bare command in full.
        whole_name = file_stem(section.title, budget) if budget else name
        section.short_names[whole_name] = name
        metrics = [("", WSR, jobs), *_further_metrics(jobs)]
        if objectives == {"min_power"}:  # The rates are given, and the power is the result.
            metrics.sort(key=lambda each: each[0] != POWER)
        for subject, metric, scored in metrics:
            ending = f"_{file_stem(subject)}" if subject else ""
            own_title = f"{title}: {subject}" if subject else title
            names = name + ending, whole_name + ending
            _add_metric(section, *names, own_title, scored, swept_keys(scored), metric)
    if budget and (len(jobs) > 1 or jobs[0].command.startswith("risbeam sweep ")):
        section.folded.append(complexity_table(f"{name}_complexity", title, jobs))
    if budget and (sites := dict.fromkeys(filter(None, map(_site, jobs)))):
        section.pictures.append(SiteMap(f"{name}_site", [*sites]))
    if objectives != {"wsr"} or any(job.settings.get(FLOORS) for job in jobs):
        section.pictures += rate_distributions(name, title, jobs, keys)


def _site(job: Result) -> Site | None:
    params = job.run.params
    # A user's own scenario may have the same name.
    if params.get("system.name") != GEOMETRIC or "system.ris.azimuth_deg" not in params:
        return None
    keys = nested({k: v for k, v in typed_params(job.run).items() if within(k, "system")})
    return Site.from_keys({k: v for k, v in keys["system"].items() if k in field_types(Site)})


def _further_metrics(jobs: Sequence[Result]) -> Iterator[tuple[str, Metric, Sequence[Result]]]:
    """What the jobs aimed at or logged besides the WSR, each with the jobs that have it."""
    for objective, own in grouped(jobs, lambda job: job.settings["objective"]).items():
        if objective == "max_min":
            yield "lowest rate", LOWEST_RATE, jobs
        elif objective not in ("wsr", "min_rates", "min_power"):
            # Different objectives have different scales, so each gets its own figures.
            label = f"objective {objective}"
            yield label, Metric.logged("test/objective", label), own
    names = (name for job in jobs for name in job.run.metrics if name.startswith("test/"))
    for name in dict.fromkeys(names):
        if name in (POWER, NMSE) or not BUILT_IN_METRICS.fullmatch(name.removeprefix("test/")):
            yield name, Metric.named(name), [job for job in jobs if name in job.run.metrics]


def _add_metric(
    section: Section,
    name: str,
    whole_name: str,
    title: str,
    jobs: Sequence[Result],
    keys: Sequence[str],
    metric: Metric,
) -> None:
    add_steps(section, whole_name, title, jobs, metric)
    layout = replace(choose_layout(jobs, keys), metric=metric)
    if layout.x in PAPER_AXES:
        apart = replace(paper_layout(jobs, keys, layout.x), metric=metric)
        if apart.figures and len(layout.figures) < len(apart.figures):
            _add_charts(section, f"{name}_together", title, jobs, layout, paired=False)
        _add_charts(section, whole_name, title, jobs, apart, paired=not metric.mean_only)
    else:
        _add_charts(section, name, title, jobs, layout, paired=False)
    section.pictures += heat_maps(name, title, jobs, keys, metric)


def _add_charts(
    section: Section, name: str, title: str, jobs: Sequence[Result], layout: Layout, paired: bool
) -> None:
    # In the order of launch, so that a figure keeps its file when a sweep grows.
    order = {job.key: number for number, job in enumerate(jobs)}
    figures = split_by(jobs, layout.figures).items()
    for fixed, same in sorted(figures, key=lambda item: min(order[job.key] for job in item[1])):
        chart = comparison_chart(name, ", ".join(filter(None, (title, fixed))), same, layout)
        chart = replace(chart, title=f"By {chart.x_label}, {chart.title}")
        section.pictures.append(chart)
        if paired and (table := differences(chart, same, layout)).rows:
            section.folded.append(table)


def _subject(job: Result, keys: Sequence[str] = ()) -> str:
    """The name of its sweep file. A bare command is too long, so the swept keys stand for it."""
    if job.command.startswith("risbeam sweep "):
        return job.part
    return " ".join([job["command"], *map(short_key, keys)])


def without_extended_studies(jobs: Sequence[Result]) -> list[Result]:
    """Of a study that was given more trials or other ranges, only the job with the most trials."""
    studies = grouped(
        (job for job in jobs if job.outcome.trials),
        lambda job: job["study_name"] or job.outcome.study_run_id,
    )
    fullest = {
        max(same, key=lambda job: (len(job.outcome.trials), job.launched)).key
        for same in studies.values()
    }
    return [job for job in jobs if not job.outcome.trials or job.key in fullest]
