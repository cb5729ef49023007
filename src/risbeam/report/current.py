"""Which results are current. A figure never mixes them with those that they replaced."""

from collections.abc import Callable, Iterable, Sequence

from risbeam.report import jobs as table
from risbeam.report.jobs import JOB, KEY, LAUNCHED, METHOD, RECIPE, SCENE, Jobs, by, has_csi_model
from risbeam.report.results import Result, grouped
from risbeam.report.wording import BITS, FLOORS, PAPER_AXES

# For each of data/revisions.py: whether, by its records, a job from before it may be affected.
# A revision that is not listed may affect any job.
MAY_AFFECT: dict[str, Callable[[Result], object]] = {
    "file_holds_true_channels": lambda job: "channels" in job.params and job["eta"],
    "repeated_samples": lambda j: "channels" in j.params and (j["training"] or has_csi_model(j)),
    "user_without_channel": lambda j: j.weighs_users and ("channels" in j.params or j["site"]),
    "validation_in_key": lambda job: has_csi_model(job) and not job.run.history,
    "bounded_gradients": lambda job: job["training"] and job.params.get(FLOORS) is not None,
    "whole_cycle": lambda job: job.params.get("scheduler") == "OneCycleLR",
}


def up_to_date(results: Iterable[Result]) -> list[Result]:
    """Without those that lack a revision, or an edit of a user's code, that another one has."""
    results = list(results)
    revisions = {name for job in results for name in job["revisions"] or ()}
    latest: dict[str, set[str]] = {}
    for _, jobs in sorted(grouped(results, lambda job: job.launched).items()):
        codes = [job["code"] for job in jobs if job["code"]]
        latest |= {name: {code.get(name) for code in codes} for name in set().union(*codes)}

    def is_outdated(job: Result) -> bool:
        unknown = revisions.difference(job["known_revisions"] or ())
        revised = any(name not in MAY_AFFECT or MAY_AFFECT[name](job) for name in unknown)
        edited = any(digest not in latest[name] for name, digest in (job["code"] or {}).items())
        return job.superseded or revised or edited

    return [job for job in results if not is_outdated(job)]


def current_jobs(results: Iterable[Result]) -> Jobs:
    """Without those that a later launch did anew: under `fresh`, or with another recipe."""
    keys = table.swept_keys(jobs := table.job_table(results))
    own = [*filter(table.is_of_method, keys)]
    shared = [key for key in keys if key not in (*own, *PAPER_AXES, BITS)]  # As in its digest.
    jobs = newest(newest(jobs, [METHOD, *own], RECIPE), [METHOD, *shared], SCENE)
    jobs = newest(jobs, [METHOD, "seed", *keys], KEY)
    # Twins within one launch differ in something that no key shows, so their runs name them.
    twins = jobs[JOB][jobs.duplicated([METHOD, "seed", *keys], keep=False)]
    names = twins.map(lambda job: f"{job.run.name}, {job.run.run_id[:6]}")
    return jobs.assign(run=names) if len(twins) else jobs


def newest(jobs: Jobs, keys: Sequence[str], version: str) -> Jobs:
    """Among jobs that agree in `keys`, those with a `version` that their last launch had."""
    last = by(jobs, keys)[LAUNCHED].transform("max")
    return jobs.loc[by(jobs, [*keys, version])[LAUNCHED].transform("max") == last]


def with_newest_code(jobs: Jobs, metric: str) -> Jobs:
    """A user's metric counts only as its newest code computed it."""
    name, in_order = metric.removeprefix("test/"), sorted(jobs[JOB], key=lambda job: job.launched)
    codes = [job.run.metric_code[name] for job in in_order if name in job.run.metric_code]
    return table.only(jobs, lambda job: job.run.metric_code.get(name) in (None, *codes[-1:]))


def without_extended_studies(jobs: Sequence[Result]) -> list[Result]:
    """Of a study that was given more trials or other ranges, only the job with the most trials."""
    studies = (job for job in jobs if job.outcome.trials)
    fullest = {
        max(same, key=lambda job: (len(job.outcome.trials), job.launched)).key
        for same in grouped(studies, lambda j: j["study_name"] or j.outcome.study_run_id).values()
    }
    return [job for job in jobs if not job.outcome.trials or job.key in fullest]
