"""Which jobs a figure shows, the series that they form, and the look of each series."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import fmean
from typing import Any

from risbeam.report.figures.options import METHOD_CHOICES, METHOD_FILTERS, FigureOptions
from risbeam.report.figures.selectors import (
    best_selector,
    names_of_method,
    require_values,
    wanted_texts,
    words_of,
)
from risbeam.report.results import Result, grouped
from risbeam.report.styles import Style, series_label, styles_for
from risbeam.report.sweeps.charts import Sample
from risbeam.report.sweeps.layout import Layout
from risbeam.report.sweeps.series import split_by
from risbeam.report.sweeps.variation import (
    current_jobs,
    is_of_method,
    method_of,
    newest,
    place,
    swept_keys,
)
from risbeam.report.wording import METHOD_PANEL
from risbeam.store.params import typed_params, value_text


def chosen_jobs(results: Sequence[Result], options: FigureOptions) -> list[Result]:
    """Those that `where` admits and that have the metrics, each with the keys that are named."""
    jobs = current_jobs(list({job.key: job for job in results}.values()))
    if options.trials:
        jobs = [trial for job in jobs for trial in _as_trials(job, options.ring)]
    jobs = _filtered(jobs, options.where)
    jobs = [_with_keys(job, options.placed_keys) for job in jobs]
    if options.x and any(options.x in job.metrics for job in jobs):
        jobs = _with_mean_over_seeds(jobs, options.x)
    if options.kind == "training":
        # A network that was tested at several sizes has one history.
        in_place_last = sorted(jobs, key=lambda job: not job.outcome.model_run)
        trained = {job.model_run.key: job for job in in_place_last if job.model_run.history}
        return [job for job in jobs if trained.get(job.model_run.key) is job]
    if options.kind == "table":
        return jobs
    return [job for job in jobs if any(metric in job.metrics for metric in options.metrics)]


def layouts(
    jobs: Sequence[Result], options: FigureOptions
) -> Iterator[tuple[list[Result], Layout]]:
    """One for each figure. Jobs that differ in more than their seed never share a point."""
    x, row, column = (
        None if key in METHOD_CHOICES else key for key in (options.x, options.rows, options.columns)
    )
    if options.rows in METHOD_CHOICES or options.columns in METHOD_CHOICES:
        jobs = [_with_setting(job, METHOD_PANEL, _panel_title(job, options)) for job in jobs]
        row, column = (
            METHOD_PANEL if key in METHOD_CHOICES else key
            for key in (options.rows, options.columns)
        )
    named = [key for key in options.series or () if key not in METHOD_CHOICES]
    placed = [*filter(None, (x, row, column)), *named]
    others = [key for key in swept_keys(jobs) if key not in placed]
    apart = [key for key in others if options.split and not is_of_method(key)]
    for same in split_by(jobs, apart).values():
        if options.series is not None:
            same = newest(same, lambda job: (job.series, place(job, named)), lambda j: j["recipe"])
        further = [key for key in swept_keys(same) if key not in placed]
        if options.series is not None:
            further = _needed(same, placed, further)
        yield same, Layout(x, (*named, *further), row, column=column, bars=options.kind == "bars")


def series_styles(
    samples: Sequence[Sample], layout: Layout, options: FigureOptions
) -> dict[str, Style]:
    """By the name of each series, in the order of the legend."""
    styles, words = styles_for(sample.series for sample in samples), {}
    for name, own in grouped(samples, lambda sample: sample.series).items():
        words[name] = set.intersection(*(_words(j, layout) for each in own for j in each.seeds))
    chosen = {"label": options.labels, "colour": options.colors}
    chosen |= {"marker": options.markers, "dashes": options.linestyles}
    for name in styles:
        picks = {part: best_selector(given, words[name]) for part, given in chosen.items()}
        changes: dict[str, Any] = {p: chosen[p][pick] for p, pick in picks.items() if pick}
        styles[name] = styles[name]._replace(**changes)
    uses = Counter(style.label for style in styles.values())
    order = options.order or tuple(options.labels)

    def rank(name: str) -> int:
        selector = best_selector(order, words[name])
        return len(order) if selector is None else order.index(selector)

    return {name: _told_apart(name, styles[name], uses) for name in sorted(styles, key=rank)}


def _panel_title(job: Result, options: FigureOptions) -> str:
    selector = best_selector(options.labels, names_of_method(job.facts, job.typed))
    return options.labels[selector] if selector else series_label(method_of(job))


def _told_apart(name: str, style: Style, uses: Counter[str]) -> Style:
    """A label that fits several series is followed by what sets each apart."""
    if uses[style.label] == 1:
        return style
    start = min((name.find(mark) for mark in (" (", ", ") if mark in name), default=None)
    return style._replace(label=style.label + (f" ({name})" if start is None else name[start:]))


def _words(job: Result, layout: Layout) -> set[str]:
    """A value alone, such as 2, names a series only if its key tells the series apart."""
    words = names_of_method(job.facts, job.typed) | {method_of(job)}
    for key, value in (job.settings | job.typed).items():
        words |= {word for word in words_of(key, value) if key in layout.series or "=" in word}
    return words


def _needed(jobs: Sequence[Result], placed: Sequence[str], keys: Sequence[str]) -> list[str]:
    """Those of `keys` that tell apart different runs at one point."""
    points = grouped(jobs, lambda job: (method_of(job), job["seed"], place(job, placed)))
    crowded = [same for same in points.values() if len({job.run.key for job in same}) > 1]
    return [
        key for key in keys if any(len({place(j, [key]) for j in same}) > 1 for same in crowded)
    ]


def _as_trials(job: Result, ring: int | None) -> list[Result]:
    """A study's trials as jobs, each with the values that it drew."""
    if not job.outcome.trials:
        return [job]
    ringed = job.outcome.chosen if ring is None else None
    trials = []
    for trial in job.outcome.trials:
        if run := job.store.run(trial.run or ""):
            drawn = {
                (k if "." in k or k in run.params else f"model.{k}"): v
                for k, v in trial.params.items()
            }
            facts = job.facts | {"ringed": trial is ringed or trial.number == ring}
            trials.append(
                replace(job, key=f"{job.key}/{trial.number}", run=run, facts=facts, further=drawn)
            )
    return trials


def _with_keys(job: Result, keys: Sequence[str]) -> Result:
    """With those of `keys` that its settings leave out, or that are metrics."""
    if not (absent := [key for key in keys if key not in (*job.settings, *METHOD_CHOICES)]):
        return job
    values = _recorded(job)
    return replace(job, further=job.further | {key: values[key] for key in absent if key in values})


def _recorded(job: Result) -> dict[str, Any]:
    return job.metrics | typed_params(job.run, job.model_run) | job.typed | {"seed": job["seed"]}


def _with_setting(job: Result, key: str, value: Any) -> Result:
    return replace(job, further=job.further | {key: value})


def _with_mean_over_seeds(jobs: Sequence[Result], metric: str) -> list[Result]:
    """A metric differs from seed to seed, so on the x axis its mean places all their jobs."""
    keys = [key for key in swept_keys(jobs) if key != metric]
    measured = (job for job in jobs if metric in job.metrics)
    placed: dict[str, Result] = {}
    for seeds in grouped(measured, lambda job: (method_of(job), place(job, keys))).values():
        mean = fmean(job.metrics[metric] for job in seeds)
        placed |= {job.key: _with_setting(job, metric, mean) for job in seeds}
    return [placed.get(job.key, job) for job in jobs]


def _filtered(jobs: Sequence[Result], where: dict[str, Any]) -> list[Result]:
    """A job that has no value for a key stays, as BCD does under model.lambda."""
    dropped = set()
    for key, wanted in where.items():
        values = {job.key: _values(job, key) for job in jobs}
        seen = set().union(*values.values())
        if seen and key not in METHOD_FILTERS and not any(job.missing for job in jobs):
            require_values(key, wanted, seen)
        allowed = wanted_texts(wanted)
        dropped |= {job for job, own in values.items() if own and not own & allowed}
    return [job for job in jobs if job.key not in dropped]


def _values(job: Result, key: str) -> set[str]:
    """The ways to write its value of `key`."""
    if key in METHOD_FILTERS:
        return names_of_method(job.facts, job.typed)
    sources = (job.settings, job.typed) if key in job.settings else (_recorded(job),)
    return {value_text(each[key]) for each in sources if key in each}
