"""A figure's caption: what was held fixed, and what its intervals cover."""

import re
from collections.abc import Iterable, Iterator, Sequence

from risbeam.keys.placement import flat_config, within
from risbeam.physics.link import Link
from risbeam.physics.metrics import LARGE_SHARE, ONE_USER_SHARE, UNSERVED_RATE
from risbeam.physics.scenarios.paper import PAPER_SCENARIO, Scenario
from risbeam.report.description import PER_CHANNEL, Description
from risbeam.report.jobs import JOB, LABEL, Jobs, has_csi_model, only, values_of
from risbeam.report.results import Result, grouped
from risbeam.report.styles import series_label
from risbeam.report.wording import BITS, ETA, TRAINED_AT, cell_of, joined, setting_text, tested_key

_ALWAYS_NAMED = "system.elements", "system.antennas", "system.users", BITS, "system.power_dbm", ETA
_TRAINING_KEYS = ("budget.train_samples", "budget.batch_size", "budget.max_epochs")
_NAMED_ELSEWHERE = (
    *("model", "method", "budget", "seed", "data.test_samples", "data.validation_samples"),
    *("study.seeds", "study.enqueue", "study.name", "study.max_trials", "from_study"),
)
# Parts of a run's `machine`. A reader of a paper has no use for the host.
_ON_GPU, _HOST, _CPU = ", trained on ", re.compile(r" \(host \w+\)"), "the CPU"
_WORDS = {"lambda": "λ", "csi": "CSI", "noise_dbm": "noise (dBm)"}
_DEFAULTS = {
    **flat_config(Scenario(), "system"),
    **Link().config(),
    **{"system": PAPER_SCENARIO, "channels": None, "qos.min_rates": None, "data.seed": 0},
    **{"csi": "perfect", "surface": "ideal", "design_for": "actual"},
}


def caption(jobs: Jobs, look: Description, subject: str, has_levels: bool) -> str:
    """The user's own is followed only by what they must not overlook."""
    parts = [look.caption, incompleteness(jobs)]
    if look.caption is None:
        varied = look.placed_keys + ["model.c", "model.lambda", "study.max_trials"] * look.trials
        parts = [subject[0].upper() + subject[1:], setting_caption(jobs, varied)]
        if look.kind in ("curves", "bars") and look.metrics[0].startswith("test/"):
            parts.append(scores_caption(jobs, look))
        if look.kind == "cdf" and not look.y:
            parts.append("Hard phases; every user on every test channel counts once.")
        if has_levels:
            parts.append(f"Horizontal lines do not depend on {look.x}.")
        if look.trials:
            ringed = "the chosen trial" if look.ring is None else f"trial {look.ring}"
            parts.append(f"A ring marks {ringed}.")
    return joined(*parts, machine_note(jobs[JOB], [*look.metrics, look.x or ""]), by=" ")


def setting_caption(jobs: Jobs, varied: Sequence[str]) -> str:
    """What was held fixed, the budget, the seeds, and whether jobs are missing."""
    parts = held_fixed(jobs, varied), budget_caption(jobs, varied), f"{seeds_text(jobs[JOB])}."
    return joined(*parts, incompleteness(jobs), by=" ")


def held_fixed(jobs: Jobs, varied: Sequence[str]) -> str:
    """The sizes, the keys that were typed, and whatever else is not as in the paper's scenario."""
    changed = (k for k, usual in _DEFAULTS.items() if {*values_of(jobs, k)} - {cell_of(usual)})
    # Another job of the sweep may have typed a key that these leave unset.
    typed = (key for job in jobs[JOB] for key in job.typed if job.settings.get(key) is not None)
    keys = [*dict.fromkeys((*_ALWAYS_NAMED, *changed, *typed))]
    skipped = {*varied, *_NAMED_ELSEWHERE}
    if not any(map(has_csi_model, jobs[JOB])):
        skipped.add("csi")
    elif not any(values_of(jobs, ETA)):
        skipped.add(ETA)  # η = 0 would read as perfect CSI.
    if _describes_training(varied):
        skipped.update(_TRAINING_KEYS)
    if not any(within(key, "train_at") for key in varied):
        skipped |= {*TRAINED_AT}  # The budget's caption has them.
    # A swept group, such as the scenario, brings values of its own.
    skipped |= {key for key in keys if within(key, *varied) and values_of(jobs, key)[1:]}
    texts = [text for key in keys if key not in skipped for text in _fixed_texts(jobs, key, keys)]
    kinds = grouped(texts, lambda text: "Set by other keys" if "${" in text else "Fixed")
    return " ".join(f"{kind}: {', '.join(kinds[kind])}." for kind in sorted(kinds))


def _fixed_texts(jobs: Jobs, key: str, beside: Sequence[str]) -> Iterator[str]:
    if key == BITS:  # A surface that is named by its states needs no count of bits.
        jobs = only(jobs, lambda job: not job["states"])
    for value in (values := values_of(jobs, key)):
        # A value that a study found has more digits than a reader wants.
        is_long = isinstance(value, float) and float(f"{value:.8g}") != value
        shown = float(f"{value:.4g}") if is_long else value
        name, equals, rest = setting_text(key, shown, beside).partition(" = ")
        text = (_WORDS.get(name) or name.replace("_", " ")) + equals + rest
        if owner := re.search(r"(\w+)_options\.", key):  # "noise" alone would be the channel's.
            text = f"the {owner[1]}'s {text}"
        if len(values) > 1:
            text += f" ({', '.join(jobs[LABEL][jobs[key] == value].unique())})"
        yield text


def budget_caption(jobs: Jobs, varied: Sequence[str]) -> str:
    labels = dict(zip(jobs[JOB], jobs[LABEL], strict=True))
    trained = [job for job in labels if job.training and _describes_training(varied)]
    recipes = [
        f"{', '.join(sorted({labels[job] for job in group}))}: {words}"
        for words, group in grouped(trained, lambda job: job.training).items()
    ]
    if not any(within(key, "train_at") for key in varied):
        moved = [job for job in labels if job.moved]
        keys = ["train_at.elements", "train_at.power_dbm", *(k for job in moved for k in job.moved)]
        for place, group in grouped(moved, lambda job: _trained_at(job, keys)).items():
            recipes.append(
                f"{', '.join(sorted({labels[job] for job in group}))} trained at {place}"
            )
    budgets = ", ".join(dict.fromkeys(job["budget"] for job in jobs[JOB]))
    return f"Budget {budgets}" + (f" ({'; '.join(recipes)})." if recipes else ".")


def _trained_at(job: Result, keys: Sequence[str]) -> str:
    own = (key for key in dict.fromkeys(keys) if key in job.trained_at)
    return " and ".join(setting_text(tested_key(key), job.trained_at[key]) for key in own)


def _describes_training(varied: Sequence[str]) -> bool:
    return not {*varied} & {*_TRAINING_KEYS, "budget", "budget.mixed_precision"}


def seeds_text(results: Iterable[Result]) -> str:
    if len(seeds := sorted({job["seed"] for job in results})) > 10:
        return f"{len(seeds):,} seeds"
    return f"{'Seeds' if len(seeds) > 1 else 'Seed'} {', '.join(map(str, seeds))}"


def scores_caption(jobs: Jobs, look: Description) -> str:
    sizes = " or ".join(f"{size:,}" for size in sorted({len(job.rates) for job in jobs[JOB]}))
    over = f"{sizes} test channels" + " and the seeds" * (jobs["seed"].nunique() > 1)
    strip = f"Unserved: channels with a user below {UNSERVED_RATE} bit/s/Hz."
    if any(job.missed is not None for job in jobs[JOB]):
        strip = "Missed: channels with a rate or a sensing SNR below its floor."
    scores, strip = f"means over {over}.", strip * look.unserved
    metric = look.metrics[0]
    kept = metric == "test/objective" and all(len(job.objective) > 1 for job in jobs[JOB])
    if look.intervals and (kept or PER_CHANNEL.fullmatch(metric)):
        scores = f"whiskers are 95 % intervals over {over}. {strip}"
    elif look.intervals:
        scores += f" Any whiskers are 95 % intervals over the seeds alone. {strip}"
    return f"Hard phases; {scores}".strip()


def one_user_note(results: Iterable[Result]) -> str:
    """For each method whose rates may say little about its network."""
    tried, parts = (job for job in results if ONE_USER_SHARE in job.run.metrics), []
    for method, own in grouped(tried, lambda job: job.method).items():
        shares = sorted(job.run.metrics[ONE_USER_SHARE] for job in own)
        if shares[-1] >= LARGE_SHARE:
            ends = dict.fromkeys(f"{100 * share:.0f}" for share in (shares[0], shares[-1]))
            parts.append(f"{' to '.join(ends)} % of the test channels for {series_label(method)}")
    where = "; ".join(parts)
    return where and f"Serving one user alone replaced the network's design on {where}."


def missed_note(results: Iterable[Result]) -> str:
    parts = [
        f"up to {100 * max(job.missed or 0 for job in own):.3g} % of the test channels for {name}"
        for name, own in grouped(results, lambda job: series_label(job.method)).items()
        if any(job.missed for job in own)
    ]
    return f"A constraint is missed on {'; '.join(parts)}." if parts else ""


def incompleteness(jobs: Jobs) -> str:
    missing = max(job.missing for job in jobs[JOB])
    return f"INCOMPLETE: {missing} of its sweep's jobs are not done." if missing else ""


def machine_note(results: Iterable[Result], metrics: Sequence[str]) -> str:
    """Where the times among `metrics` were taken; empty if there are none."""
    timed = [(job, {*metrics} & {*job.metrics}) for job in results]
    trainings = {job.model_run.machine for job, own in timed if "training_seconds" in own}
    tests = {job.run.machine for job, own in timed if "seconds_per_channel" in own}
    machines = sorted({each.partition(_ON_GPU)[0] for each in tests | trainings})
    if len(machines) > 1:
        listed = "; ".join(each or "a machine that was not recorded" for each in machines)
        return f"These times were not measured on one machine, so do not compare them: {listed}."
    if machines == [""]:
        return "These times may not have been measured on one machine: no machine was recorded."
    note = "".join(f"Times were measured on {_HOST.sub('', each)}." for each in machines)
    devices = sorted({each.partition(_ON_GPU)[2] or _CPU for each in trainings})
    if len(devices) > 1:
        return f"{note} Do not compare the training times: they are from {' and '.join(devices)}."
    return note if {*devices} <= {_CPU} else f"{note} The networks were trained on {devices[0]}."
