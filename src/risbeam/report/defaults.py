"""The descriptions that a sweep gets without asking, each with the jobs that it shows."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from risbeam.physics.metrics import BUILT_IN_METRICS
from risbeam.report import jobs as table
from risbeam.report import wording
from risbeam.report.arranging import SAMPLING_KEYS, SERIES, with_series
from risbeam.report.charts import calls_for_log_axis
from risbeam.report.current import current_jobs
from risbeam.report.description import PER_CHANNEL, Description, automatic
from risbeam.report.jobs import JOB, METHOD, Jobs, by, is_of_method, only, swept_keys, values_of
from risbeam.report.results import Result, grouped
from risbeam.report.steps import as_steps
from risbeam.report.styles import series_label
from risbeam.report.wording import BITS, ETA, PAPER_AXES, file_stem, is_number, joined
from risbeam.store.records import COSTS

Wanted = Iterator[tuple[Description, Jobs]]
MAX_SERIES, MAX_PANELS, MAX_HEAT_PANELS, MAX_DISTRIBUTIONS = 8, 4, 6, 12
WSR, LOWEST_RATE, OBJECTIVE = "test/wsr", "test/min_rate", "test/objective"
LEAST_SNR = "sensing.min_snr_db"
OBJECTIVE_LABELS = {"secrecy": "secrecy rate (bit/s/Hz)", "sensing": "WSR, 0 if missed (bit/s/Hz)"}
# Keys of the problem that change what a method costs.
SIZES = ("system.elements", "system.antennas", "system.users", BITS, "objective", "surface")


def default_descriptions(results: Sequence[Result]) -> Wanted:
    """For the jobs of one sweep file or command."""
    for budget, own in grouped(results, lambda job: str(job["budget"])).items():
        yield from _of_budget(current_jobs(own), budget)
        if studies := [job for job in own if job.outcome.trials]:
            name = file_stem(_subject(studies[0]), budget, "studies")
            yield automatic(name, "", "studies", pooled=True), table.job_table(studies)
        for job in studies:
            name = file_stem(job["study_name"] or _subject(job), budget)
            yield automatic(name, "", "study"), table.job_table([job])
    trained = grouped((job for job in results if job["training"]), lambda job: job.launched)
    if any(len({job["budget"] for job in launch}) > 1 for launch in trained.values()):
        yield from _of_budget(current_jobs(results), None)


def is_from_file(job: Result) -> bool:
    return job.command.startswith("risbeam sweep ")


def _subject(job: Result, keys: Sequence[str] = ()) -> str:
    """The name of its sweep file. A bare command is too long, so the swept keys stand for it."""
    words = [job.part] if is_from_file(job) else [job["command"], *map(wording.short_key, keys)]
    return " ".join(words)


def _of_budget(jobs: Jobs, budget: str | None) -> Wanted:
    keys, results = swept_keys(jobs), jobs[JOB].tolist()
    title = f"budget {budget}" if budget else "all budgets"
    name = file_stem(_subject(results[0], keys), budget or "budgets")
    shown = _metrics(jobs) if len(jobs) > 1 or results[0].missing else ()
    aims = {job["aim"] for job in results}
    # What all the jobs aim at comes first.
    for subject, metric, own in sorted(shown, key=lambda each: aims != {each[1]}):
        label = wording.axis_label(metric)
        if metric == OBJECTIVE:
            label = OBJECTIVE_LABELS.get(own["objective"].iloc[0], subject)
        stem = f"{name}_{file_stem(subject)}" if subject else name
        heading = joined(title, subject, by=": ")
        look = automatic(stem, heading, "bars", y=(metric,), ylabel=(label,))
        for describe in (as_steps, _comparisons, _heat_maps):
            yield from describe(own, look)
    if budget and (len(jobs) > 1 or is_from_file(results[0])):
        series = tuple(key for key in keys if key in SIZES or is_of_method(key))
        look = automatic(f"{name}_complexity", "", "table", y=COSTS, series=series, pooled=True)
        yield replace(look, caption=f"Complexity, {title}"), jobs
    if budget:
        look = automatic(f"{name}_site", "", "site", width=2, pooled=True)
        yield look, only(jobs, lambda job: job["site"])
    if any(job.weighs_users for job in results):
        look = automatic(f"{name}_user_rates", "Users' rates", "cdf")
        yield from _in_parts(jobs, replace(look, ylabel=("share of users at or below it",)), title)
    if len(beamed := only(jobs, lambda job: job.run.beams)):
        yield from _in_parts(beamed, automatic(f"{name}_beams", "Beams", "beams", width=2), title)


def _metrics(jobs: Jobs) -> Iterator[tuple[str, str, Jobs]]:
    """The WSR and what else the jobs aimed at or logged: its name in files, its own, its jobs."""
    aims = {job["aim"] for job in jobs[JOB]}
    logged = dict.fromkeys(name for job in jobs[JOB] for name in job.run.metrics)
    own = (m for m in logged if m.startswith("test/") and not BUILT_IN_METRICS.fullmatch(m[5:]))
    further = {"test/power_mw", "test/nmse", "test/observer_snr_db", *own}
    for metric in (WSR, *filter(further.__contains__, logged)):
        yield metric * (metric != WSR), metric, jobs.loc[[metric in j.metrics for j in jobs[JOB]]]
    if LOWEST_RATE in aims:
        yield "lowest rate", LOWEST_RATE, jobs
    # Different objectives have different scales, so each gets its own figures.
    for same in table.groups(only(jobs, lambda job: job["aim"] == OBJECTIVE), ["objective"]):
        name = same["objective"].iloc[0]
        yield (
            "trade-off" if values_of(same, LEAST_SNR)[1:] else f"objective {name}",
            OBJECTIVE,
            same,
        )


def _comparisons(jobs: Jobs, look: Description) -> Wanted:
    """As much in one figure as stays legible; along the paper's axes, also as it arranges them."""
    keys = _shown_keys(jobs)
    by_count = sorted(keys, key=lambda key: (key == "run", -len(values_of(jobs, key))))
    numeric = _numeric_keys(jobs, keys)
    x = next(iter(numeric or by_count), None)
    rest = [key for key in reversed(by_count) if key != x and not (key == BITS and x in PAPER_AXES)]
    series: list[str] = []
    for key in (key for key in rest if key not in SAMPLING_KEYS):
        if by(jobs, [METHOD, *series, key]).ngroups <= MAX_SERIES:
            series.append(key)
    # A method that does not read a key would belong in no panel, so those keys stay series.
    series += [key for key in rest if key not in series and jobs[key].isna().any()]
    rest = [key for key in rest if key not in series]
    row = next((key for key in rest if len(values_of(jobs, key)) <= MAX_PANELS), None)
    apart = tuple(key for key in rest if key != row)
    title = f"By {wording.axis_label(x or 'method')}, {look.title}"
    look = replace(look, title=title, x=x, series=tuple(series), rows=row, apart=apart)
    if x and numeric:
        numbers = [*filter(is_number, values_of(jobs, x))]
        log = x != "system.power_dbm" and calls_for_log_axis(numbers)
        look = replace(look, kind="curves", xscale="log" if log else None)
    if x in PAPER_AXES:
        look, etas = replace(look, columns=BITS), values_of(jobs, ETA)
        row = ETA if x != ETA and any(etas) and len(etas) <= MAX_PANELS else None
        rest = [key for key in keys if key not in (x, row, BITS)]
        series = [*filter(is_of_method, rest)]
        if len(apart) < len(problems := tuple(key for key in rest if key not in series)):
            yield replace(look, name=f"{look.name}_together"), jobs
        paired = bool(PER_CHANNEL.fullmatch(look.y[0]))
        look = replace(look, series=tuple(series), rows=row, apart=problems, differences=paired)
    yield look, jobs


def _shown_keys(jobs: Jobs) -> list[str]:
    """Test channels that only some methods had are left to get figures of their own."""
    keys = swept_keys(jobs)
    counts = jobs[[key for key in keys if key in SAMPLING_KEYS]].groupby(jobs[METHOD]).nunique()
    return [key for key in keys if key not in counts or counts[key].min() == jobs[key].nunique()]


def _numeric_keys(jobs: Jobs, keys: Sequence[str]) -> list[str]:
    """Those that can be an axis, the best first."""
    numeric = [key for key in keys if wording.is_numeric(key, values_of(jobs, key))]
    ranks = {key: rank for rank, key in enumerate([LEAST_SNR, *PAPER_AXES])}
    return sorted(numeric, key=lambda key: (ranks.get(key, len(ranks)), -len(values_of(jobs, key))))


def _heat_maps(jobs: Jobs, look: Description) -> Wanted:
    """Over two numeric keys, with a panel for each method and value of the others."""
    keys = swept_keys(jobs)
    if len(axes := _numeric_keys(jobs, keys)[:2]) < 2:
        return
    series = tuple(key for key in keys if key not in axes)
    jobs = with_series(jobs[jobs[axes].fillna("").map(is_number).all(axis=1)], series, axes)
    names = [name for (name,), own in by(jobs, [SERIES]) if own[axes].nunique().min() > 1]
    look = replace(look, name=f"{look.name}_heat_map", title=f"Heat map, {look.title}")
    look = replace(look, kind="heat_map", x=axes[0], rows=axes[1], series=series)
    for start in range(0, len(names), MAX_HEAT_PANELS):
        yield look, jobs[jobs[SERIES].isin(names[start : start + MAX_HEAT_PANELS])]


def _in_parts(jobs: Jobs, look: Description, title: str) -> Wanted:
    """A curve for each job: one figure if they fit, and otherwise some for each method."""
    jobs = with_series(jobs, keys := _shown_keys(jobs))
    whole = jobs[SERIES].nunique() <= MAX_SERIES
    parts = [
        ("" if whole else own[METHOD].iloc[0], part)
        for own in table.groups(jobs, [] if whole else [METHOD])
        for _, part in own.groupby(by(own, [SERIES]).ngroup() // MAX_SERIES)
    ]
    for method, part in parts[:MAX_DISTRIBUTIONS]:
        stem = joined(look.name, method and file_stem(method), by="_")
        heading = joined(look.title, series_label(method), title)
        yield replace(look, name=stem, title=heading, series=(*keys,)), part
