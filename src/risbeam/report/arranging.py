"""A description applied to the table: which jobs it shows, and the place of each in a figure."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import nan
from typing import Any, NamedTuple

import pandas as pd

from risbeam.keys.placement import within
from risbeam.physics.link import Link
from risbeam.report import jobs as table
from risbeam.report import names, wording
from risbeam.report.current import newest, with_newest_code
from risbeam.report.description import METHOD_CHOICES, Description
from risbeam.report.jobs import JOB, METHOD, RECIPE, SCENE, VARIANT, Jobs, by, is_of_method, only
from risbeam.report.results import QUANTIZER_KEYS, Result, grouped
from risbeam.report.styles import Style, method_order, series_label, styles_for
from risbeam.report.wording import BITS, PAPER_AXES, setting_text, value_order, with_details
from risbeam.store.params import value_text

SERIES, PANEL = "@series", "@panel"
# These choose other test channels of the same problem.
SAMPLING_KEYS = ("data.seed", "data.test_samples", "data.test_draws", "split")
# A choice such as adamw speaks for itself.
_SELF_NAMING = ("optimizer", "command", "run", "objective")
_NOT_IN_VARIANT = ("budget", "csi", "study", "train_at", "command", "run", *QUANTIZER_KEYS)


class Sample(NamedTuple):
    """The jobs behind one point, one for each seed. `row` and `column` name its panel."""

    series: str
    row: str
    column: str
    x: float | str | None
    seeds: list[Result]


def chosen_jobs(jobs: Jobs, look: Description) -> Jobs:
    """Those that `where` admits and that have the metrics, with a column for each named key."""
    if look.trials:
        jobs = table.job_table(trial for job in jobs[JOB] for trial in job.trials() or [job])
    if (jobs := jobs.loc[_admitted(jobs, look.where)]).empty:
        return jobs
    jobs = table.with_training_places(jobs)
    for key in look.placed_keys:
        if key not in METHOD_CHOICES and (key not in jobs or jobs[key].isna().any()):
            values = [wording.cell_of(_recorded(job).get(key, nan)) for job in jobs[JOB]]
            own = pd.Series(values, jobs.index, dtype=object)
            jobs = jobs.assign(**{key: jobs[key].combine_first(own) if key in jobs else own})
    if look.x and any(look.x in job.metrics for job in jobs[JOB]):
        # A metric differs from seed to seed, so on the x axis its mean places all their jobs.
        seeds = by(jobs.astype({look.x: float}), {METHOD, *table.swept_keys(jobs)} - {look.x})
        jobs = jobs.assign(**{look.x: seeds[look.x].transform("mean")})
    if look.kind == "training":
        # A network that was tested at several sizes has one history.
        in_place_last = sorted(jobs[JOB], key=lambda job: not job.outcome.model_run)
        trained = {job.model_run.key: job for job in in_place_last if job.model_run.history}
        return only(jobs, lambda job: trained.get(job.model_run.key) is job)
    for metric in look.metrics:
        jobs = with_newest_code(jobs, metric)
    return only(jobs, lambda job: look.kind == "table" or job.metrics.keys() & look.metrics)


def _recorded(job: Result) -> dict[str, Any]:
    return job.metrics | job.params | job.typed | {"seed": job["seed"]}


def _admitted(jobs: Jobs, where: dict[str, Any]) -> pd.Series:
    """A job that has no value for a key stays, as BCD does under model.lambda."""

    def spellings(job: Result, key: str) -> set[str]:
        if key in names.METHOD_FILTERS:
            return names.names_of_method(job.facts, job.typed)
        sources = (job.settings, job.typed) if key in job.settings else (_recorded(job),)
        return {value_text(each[key]) for each in sources if key in each}

    admitted, finished = pd.Series(True, jobs.index), not any(job.missing for job in jobs[JOB])
    for key, wanted in where.items():
        values, allowed = [spellings(job, key) for job in jobs[JOB]], names.wanted_texts(wanted)
        if finished and any(values) and key not in names.METHOD_FILTERS:
            names.require_values(key, wanted, set().union(*values))
        admitted &= pd.Series([not own or bool(own & allowed) for own in values], jobs.index)
    return admitted


def arranged(jobs: Jobs, look: Description) -> Iterator[tuple[Jobs, Description]]:
    """Each figure's jobs, and its description with all the keys that tell its series apart.

    Jobs that differ in more than their seed never share a point, unless it is `pooled`.
    """
    if look.pooled:
        yield jobs, look
        return
    if look.rows in METHOD_CHOICES or look.columns in METHOD_CHOICES:
        jobs = jobs.assign(**{PANEL: jobs[JOB].map(lambda job: _panel_title(job, look))})
    rows, columns = (PANEL if key in METHOD_CHOICES else key for key in (look.rows, look.columns))
    x = None if look.x in METHOD_CHOICES else look.x
    named = [key for key in look.series or () if key not in METHOD_CHOICES]
    placed = [*filter(None, (x, rows, columns)), *named]
    apart = [*look.apart]
    for key in (k for k in table.swept_keys(jobs) if k not in placed and not is_of_method(k)):
        # Methods are compared on the same test channels, unless the description says otherwise.
        if look.split or (key in SAMPLING_KEYS and _is_needed(jobs, key, placed)):
            apart.append(key)
    figures = [*table.split_by(jobs, apart).items()]
    if look.automatic:  # In the order of launch, so that a figure keeps its file as a sweep grows.
        figures.sort(key=lambda figure: figure[1].index.min())
    for fixed, alike in figures:
        if look.series is not None:
            alike = newest(alike, [VARIANT, *named, *filter(is_of_method, placed)], RECIPE)
        for same in _comparable(alike):
            further = [key for key in table.swept_keys(same) if key not in placed]
            further = [k for k in further if look.series is None or _is_needed(same, k, placed)]
            series = (*named, *further)
            title = wording.joined(look.title, fixed) if look.title else look.name
            yield same, replace(look, title=title, x=x, rows=rows, columns=columns, series=series)


def _of_problem(jobs: Jobs, keys: Sequence[str]) -> list[str]:
    """Those that can put a job on other channels, unlike a method's keys and the metrics."""
    return [k for k in keys if not is_of_method(k) and any(k in job.settings for job in jobs[JOB])]


def _comparable(jobs: Jobs) -> list[Jobs]:
    """In several parts, if jobs have other test channels though no key of the problem says so."""
    keys = table.swept_keys(jobs)
    problem = ["seed", *_of_problem(jobs, keys)]  # data.seed may follow the seed.
    if not table.differs(jobs, SCENE, problem):
        return [jobs]
    parts: list[Jobs] = []
    for own in table.groups(jobs, [METHOD, "seed", *filter(is_of_method, keys)]):
        for number, part in enumerate(parts):
            if not table.differs(together := pd.concat([part, own]), SCENE, problem):
                parts[number] = together
                break
        else:
            parts.append(own)
    return parts


def _is_needed(jobs: Jobs, key: str, placed: Sequence[str]) -> bool:
    """Whether it tells apart the runs of a method at one point, or the channels of methods."""
    if within(key, "system", "channels", "file", *SAMPLING_KEYS) and key not in Link().config():
        for here in table.groups(jobs, _of_problem(jobs, placed)):
            if here.groupby(METHOD)[key].nunique(dropna=False).min() < here[key].nunique(False):
                return True
    runs, point = {"@run": jobs[JOB].map(lambda job: job.run.key)}, [METHOD, "seed", *placed]
    crowded = by(jobs.assign(**runs), point)["@run"].transform("nunique") > 1
    return table.differs(jobs[crowded], key, point)


def with_series(jobs: Jobs, keys: Sequence[str], axes: Sequence[str] = ()) -> Jobs:
    """In the legend's order, with the column `SERIES`. `axes` tell the points of a series apart.

    Along one of the paper's axes, a name has each setting of its method that is not the default.
    """
    method = VARIANT if len(axes) == 1 and axes[0] in PAPER_AXES else METHOD
    series, ranks = {}, {}
    for (name,), own in by(jobs, [method]):
        varied = table.swept_keys(own, method) if method == VARIANT else keys
        said = {k for k in keys if is_of_method(k) and not within(k, *_NOT_IN_VARIANT)} - {*varied}
        read = [axis for axis in axes if table.values_of(own, axis)]
        for index, at in zip(own.index, table.cells(own, [METHOD, *keys, *axes]), strict=True):
            details = [
                value_text(at[key]) if key in _SELF_NAMING else setting_text(key, at[key], keys)
                for key in keys
                if key in at and key not in said
            ]
            series[index] = with_details(name, details + [f"no {a}" for a in read if a not in at])
            ranks[index] = method_order(name), at[METHOD], [value_order(at.get(k)) for k in keys]
    return jobs.assign(**{SERIES: pd.Series(series)}).loc[sorted(ranks, key=ranks.__getitem__)]


def samples_of(jobs: Jobs, look: Description) -> list[Sample]:
    """By row, then along x. A sample whose jobs have no number for x is a level."""
    x, samples = look.x or "", []
    jobs = with_series(jobs, look.series or (), [x] if x else [])
    numeric = x in PAPER_AXES or wording.is_numeric(x, table.values_of(jobs, x))
    numeric &= look.kind != "bars"
    columns = _panels(jobs, look.columns)
    for row, in_row in _panels(jobs, look.rows).items():
        points: dict[tuple[str, str, Any], dict[Any, Result]] = {}
        for column, own in columns.items():
            for at in table.cells(own[own.index.isin(in_row.index)], [SERIES, x]):
                job, series = at[JOB], at[SERIES]
                if BITS in (look.rows, look.columns) and not job["bits"]:
                    series += ", continuous"
                one_of = job.key if look.pooled else job["seed"]
                points.setdefault((series, column, at.get(x)), {})[one_of] = job
        for series, column, value in sorted(points, key=lambda point: value_order(point[2])):
            seeds = [*points[series, column, value].values()]
            if numeric and isinstance(value, str):
                series, value = with_details(series, [setting_text(x, value)]), None
            place = value if numeric or value is None else value_text(value)
            samples.append(Sample(series, row, column, place, seeds))
    return samples


def _panels(jobs: Jobs, key: str | None) -> dict[str, Jobs]:
    """Continuous phases, and jobs that do not read `key`, are in every panel as references."""
    if key is None:
        return {"": jobs}
    everywhere = jobs[key].isna() | (jobs[key] == "null" if key == BITS else False)
    panels = table.split_by(jobs[~everywhere], [key]).items()
    own = {title: jobs[everywhere | jobs.index.isin(same.index)] for title, same in panels}
    return own or table.split_by(jobs, [key])


def series_styles(samples: Sequence[Sample], look: Description) -> dict[str, Style]:
    """By the name of each series, in the order of the legend."""
    styles, order = styles_for(sample.series for sample in samples), look.order or (*look.labels,)
    chosen = {"label": look.labels, "colour": look.colors}
    chosen |= {"marker": look.markers, "dashes": look.linestyles}
    if not (order or any(chosen.values())):
        return styles
    ranks = {}
    for name, own in grouped(samples, lambda sample: sample.series).items():
        words = set.intersection(*(_words(job, look) for sample in own for job in sample.seeds))
        picks = {part: names.best_selector(given, words) for part, given in chosen.items()}
        changes: dict[str, Any] = {p: chosen[p][pick] for p, pick in picks.items() if pick}
        styles[name] = styles[name]._replace(**changes)
        ranks[name] = [*order, None].index(names.best_selector(order, words))
    uses = Counter(style.label for style in styles.values())
    for name, style in styles.items():
        if uses[style.label] > 1:  # It is followed by what sets each series apart.
            start = min((name.find(mark) for mark in (" (", ", ") if mark in name), default=0)
            details = name[start:] if start else f" ({name})"
            styles[name] = style._replace(label=style.label + details)
    return {name: styles[name] for name in sorted(styles, key=ranks.__getitem__)}


def labelled(jobs: Jobs, samples: Sequence[Sample], look: Description) -> Jobs:
    """Those of `samples`, with any labels that the user gave them."""
    given = {
        job: look.labels.get(names.best_selector(look.labels, _words(job, look)) or "")
        for sample in samples
        for job in sample.seeds
    }
    jobs = jobs[jobs[JOB].isin(given)]
    return jobs.assign(**{table.LABEL: jobs[JOB].map(given).combine_first(jobs[table.LABEL])})


def answers_to(sample: Sample, selector: str, look: Description) -> bool:
    return all(names.best_selector([selector], _words(job, look)) for job in sample.seeds)


def _panel_title(job: Result, look: Description) -> str:
    selector = names.best_selector(look.labels, names.names_of_method(job.facts, job.typed))
    return look.labels[selector] if selector else series_label(job.method)


def _words(job: Result, look: Description) -> set[str]:
    """A value alone, such as 2, names a series only if its key tells the series apart."""
    words = names.names_of_method(job.facts, job.typed) | {job.method}
    for key, value in (job.settings | job.typed).items():
        words |= {w for w in names.words_of(key, value) if key in (look.series or ()) or "=" in w}
    return words
