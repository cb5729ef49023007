"""A figure's caption: what was held fixed, and what its intervals cover."""

import re
from collections.abc import Iterator, Sequence

from risbeam.keys.placement import flat_config, within
from risbeam.physics.link import Link
from risbeam.physics.metrics import UNSERVED_RATE
from risbeam.physics.scenarios.paper import PAPER_SCENARIO, Scenario
from risbeam.report.description import PER_CHANNEL, Description
from risbeam.report.jobs import has_csi_model
from risbeam.report.results import Result, grouped
from risbeam.report.styles import series_label
from risbeam.report.wording import BITS, joined, setting_text, value_order
from risbeam.store.params import value_text

_ALWAYS_NAMED = (
    *("system.elements", "system.antennas", "system.users"),
    *("system.bits", "system.power_dbm", "csi.eta"),
)
_TRAINING_KEYS = ("budget.train_samples", "budget.batch_size", "budget.max_epochs")
_NAMED_ELSEWHERE = (
    *("model", "method", "budget", "data.test_samples", "data.validation_samples"),
    *("study.seeds", "study.enqueue"),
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


def caption(results: Sequence[Result], look: Description, subject: str, has_levels: bool) -> str:
    """The user's own is followed only by what they must not overlook."""
    parts = [look.caption, incompleteness(results)]
    if look.caption is None:
        tested = look.kind in ("curves", "bars") and look.metrics[0].startswith("test/")
        rest = tested_caption(results, look) if tested else setting_caption(results, _varied(look))
        parts = [subject[0].upper() + subject[1:], rest]
        if look.kind == "cdf" and not look.y:
            parts.append("Hard phases; every user on every test channel counts once.")
        if has_levels:
            parts.append(f"Lines right across are references with no value of {look.x}.")
        if look.trials:
            ringed = "the chosen trial" if look.ring is None else f"trial {look.ring}"
            parts.append(f"A ring marks {ringed}.")
    return joined(*parts, machine_note(results, [*look.metrics, look.x or ""]), by=" ")


def _varied(look: Description) -> list[str]:
    return look.placed_keys + ["model.c", "model.lambda", "study.max_trials"] * look.trials


def held_fixed(results: Sequence[Result], varied: Sequence[str]) -> str:
    """The sizes, the keys that were typed, and whatever else is not as in the paper's scenario."""
    usual = _DEFAULTS.items()
    changed = (k for job in results for k, value in usual if job.settings.get(k, value) != value)
    # Another job of the sweep may have typed a key that these leave unset.
    typed = (key for job in results for key in job.typed if job.settings.get(key) is not None)
    keys = dict.fromkeys((*_ALWAYS_NAMED, *changed, *typed))
    skipped = {*varied, *_NAMED_ELSEWHERE}
    if not has_csi_model(results):
        skipped.add("csi")
    elif not any(result["eta"] for result in results):
        skipped.add("csi.eta")  # η = 0 would read as perfect CSI.
    if _describes_training(varied):
        skipped.update(_TRAINING_KEYS)
    if not any(within(key, "train_at") for key in varied):
        skipped |= {"train_at.elements", "train_at.power_dbm"}  # The budget's caption has them.
    # A swept group, such as the scenario, brings values of its own.
    following = [key for key in keys if within(key, *varied) and len(_values(results, key)) > 1]
    named = [key for key in keys if key not in skipped and key not in following]
    formulas = [key for key in named if any("${" in str(r.settings.get(key)) for r in results)]
    groups = {"Fixed": [key for key in named if key not in formulas], "Set by other keys": formulas}
    texts = {
        title: ", ".join(text for key in own for text in _fixed_texts(results, key, [*keys]))
        for title, own in groups.items()
    }
    return " ".join(f"{title}: {text}." for title, text in texts.items() if text)


def seeds_text(results: Sequence[Result]) -> str:
    seeds = sorted({result["seed"] for result in results})
    if len(seeds) > 10:
        return f"{len(seeds):,} seeds"
    return f"{'Seeds' if len(seeds) > 1 else 'Seed'} {', '.join(map(str, seeds))}"


def budget_caption(results: Sequence[Result], varied: Sequence[str] = ()) -> str:
    trained = [result for result in results if result.training and _describes_training(varied)]
    recipes = [
        f"{', '.join(sorted({series_label(result['method']) for result in group}))}: {words}"
        for words, group in grouped(trained, lambda result: result.training).items()
    ]
    if not any(within(key, "train_at") for key in varied):
        moved = {(r["method"], *r["trained_at"]) for r in results if r.outcome.model_run}
        recipes += [
            f"{series_label(method)} trained at N = {elements} and {power:g} dBm"
            for method, elements, power in sorted(moved)
        ]
    budgets = ", ".join(dict.fromkeys(result["budget"] for result in results))
    return f"Budget {budgets}" + (f" ({'; '.join(recipes)})." if recipes else ".")


def tested_caption(results: Sequence[Result], look: Description) -> str:
    sizes = sorted({len(result.rates) for result in results})
    over = f"{' or '.join(f'{size:,}' for size in sizes)} test channels"
    if len({result["seed"] for result in results}) > 1:
        over += " and the seeds"
    strip = f"Unserved: channels with a user below {UNSERVED_RATE} bit/s/Hz."
    if any("test/min_rate_share" in result.run.metrics for result in results):
        strip = "Missed: channels with a user below its floor."
    scores, strip = f"means over {over}.", strip * look.unserved
    if look.intervals and PER_CHANNEL.fullmatch(look.metrics[0]):
        scores = f"whiskers are 95 % intervals over {over}. {strip}"
    elif look.intervals:
        scores += f" Any whiskers are 95 % intervals over the seeds alone. {strip}"
    return f"{setting_caption(results, _varied(look))} Hard phases; {scores}".strip()


def setting_caption(results: Sequence[Result], varied: Sequence[str]) -> str:
    """What was held fixed, the budget, the seeds, and whether jobs are missing."""
    parts = held_fixed(results, varied), budget_caption(results, varied), f"{seeds_text(results)}."
    return joined(*parts, incompleteness(results), by=" ")


def incompleteness(results: Sequence[Result]) -> str:
    missing = max(result.missing for result in results)
    return f"INCOMPLETE: {missing} of its sweep's jobs are not done." if missing else ""


def cost_note(results: Sequence[Result], metrics: Sequence[str]) -> str:
    operations = "Operations are real multiply-adds for one channel; "
    operations += "iterative solvers have no fixed count."
    return joined(operations * ("operations" in metrics), machine_note(results, metrics), by=" ")


def machine_note(jobs: Sequence[Result], metrics: Sequence[str]) -> str:
    """Where the times among `metrics` were taken; empty if there are none."""
    tests = [job.run for job in jobs if "seconds_per_channel" in {*metrics} & {*job.metrics}]
    trainings = [job.model_run for job in jobs if "training_seconds" in {*metrics} & {*job.metrics}]
    machines = {run.machine.partition(_ON_GPU)[0] for run in (*tests, *trainings)}
    if len(machines) > 1:
        listed = "; ".join(sorted(each or "a machine that was not recorded" for each in machines))
        return f"These times were not measured on one machine, so do not compare them: {listed}."
    if not machines:
        return ""
    if not (machine := machines.pop()):
        return "These times may not have been measured on one machine: no machine was recorded."
    note = f"Times were measured on {_HOST.sub('', machine)}."
    devices = sorted({run.machine.partition(_ON_GPU)[2] or _CPU for run in trainings})
    if len(devices) > 1:
        return f"{note} Do not compare the training times: they are from {' and '.join(devices)}."
    return note if {*devices} <= {_CPU} else f"{note} The networks were trained on {devices[0]}."


def _describes_training(varied: Sequence[str]) -> bool:
    return not {*varied} & {*_TRAINING_KEYS, "budget", "budget.mixed_precision"}


def _values(results: Sequence[Result], key: str) -> dict[str, list[Result]]:
    # A surface that is named by its states needs no count of bits.
    readers = [
        job for job in results if key in job.settings and not (key == BITS and job["states"])
    ]
    ordered = sorted(readers, key=lambda result: value_order(result.settings[key]))
    return grouped(ordered, lambda result: value_text(result.settings[key]))


def _fixed_texts(results: Sequence[Result], key: str, beside: Sequence[str]) -> Iterator[str]:
    values = _values(results, key)
    for readers in values.values():
        name, equals, value = setting_text(key, readers[0].settings[key], beside).partition(" = ")
        text = (_WORDS.get(name) or name.replace("_", " ")) + equals + value
        methods = dict.fromkeys(series_label(result["method"]) for result in readers)
        yield f"{text} ({', '.join(methods)})" if len(values) > 1 else text
