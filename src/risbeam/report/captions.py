"""A figure's caption: what was held fixed, and what its intervals cover."""

from collections.abc import Iterator, Sequence

from risbeam.keys.placement import flat_config, within
from risbeam.physics.link import Link
from risbeam.physics.metrics import UNSERVED_RATE
from risbeam.physics.scenarios.paper import PAPER_SCENARIO, Scenario
from risbeam.report.results import Result, grouped
from risbeam.report.styles import series_label
from risbeam.report.sweeps.variation import has_csi_model
from risbeam.report.wording import setting_text, value_order
from risbeam.store.params import value_text

_ALWAYS_NAMED = (
    *("system.elements", "system.antennas", "system.users"),
    *("system.bits", "system.power_dbm", "csi.eta"),
)
_TRAINING_KEYS = ("budget.train_samples", "budget.batch_size", "budget.max_epochs")
_NAMED_ELSEWHERE = (
    "model",
    "method",
    "budget",
    "data.test_samples",
    "data.validation_samples",
    "study.seeds",
    "study.enqueue",
)
_WORDS = {"lambda": "λ", "csi": "CSI", "noise_dbm": "noise (dBm)"}
_DEFAULTS = {
    **flat_config(Scenario(), "system"),
    **Link().config(),
    **{"system": PAPER_SCENARIO, "channels": None, "qos.min_rates": None, "data.seed": 0},
    **{"csi": "perfect", "surface": "ideal", "design_for": "actual"},
}


def held_fixed(results: Sequence[Result], varied: Sequence[str]) -> str:
    """The sizes, the keys that were typed, and whatever else is not as in the paper's scenario."""
    changed = (
        key
        for result in results
        for key, default in _DEFAULTS.items()
        if result.settings.get(key, default) != default
    )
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


def tested_caption(
    results: Sequence[Result],
    varied: Sequence[str],
    whiskers: bool = True,
    mean_only: bool = False,
    has_strip: bool = True,
) -> str:
    """For a figure of test results, in which the keys `varied` differ. See `Metric.mean_only`."""
    sizes = sorted({len(result.rates) for result in results})
    over = f"{' or '.join(f'{size:,}' for size in sizes)} test channels"
    if len({result["seed"] for result in results}) > 1:
        over += " and the seeds"
    strip = f"Unserved: channels with a user below {UNSERVED_RATE} bit/s/Hz."
    if any("test/min_rate_share" in result.run.metrics for result in results):
        strip = "Missed: channels with a user below its floor."
    scores, strip = f"means over {over}.", strip if has_strip else ""
    if whiskers and mean_only:
        scores += f" Any whiskers are 95 % intervals over the seeds alone. {strip}"
    elif whiskers:
        scores = f"whiskers are 95 % intervals over {over}. {strip}"
    return f"{setting_caption(results, varied)} Hard phases; {scores}".strip()


def setting_caption(results: Sequence[Result], varied: Sequence[str]) -> str:
    """What was held fixed, the budget, the seeds, and whether jobs are missing."""
    parts = held_fixed(results, varied), budget_caption(results, varied), f"{seeds_text(results)}."
    return " ".join(filter(None, (*parts, incompleteness(results))))


def incompleteness(results: Sequence[Result]) -> str:
    missing = max(result.missing for result in results)
    return f"INCOMPLETE: {missing} of its sweep's jobs are not done." if missing else ""


def _describes_training(varied: Sequence[str]) -> bool:
    return not {*varied} & {*_TRAINING_KEYS, "budget", "budget.mixed_precision"}


def _values(results: Sequence[Result], key: str) -> dict[str, list[Result]]:
    readers = [result for result in results if key in result.settings]
    if key == "system.bits":
        readers = [result for result in readers if result.run.params.get("surface.name") != "table"]
    ordered = sorted(readers, key=lambda result: value_order(result.settings[key]))
    return grouped(ordered, lambda result: value_text(result.settings[key]))


def _fixed_texts(results: Sequence[Result], key: str, beside: Sequence[str]) -> Iterator[str]:
    values = _values(results, key)
    for readers in values.values():
        name, equals, value = setting_text(key, readers[0].settings[key], beside).partition(" = ")
        text = (_WORDS.get(name) or name.replace("_", " ")) + equals + value
        methods = dict.fromkeys(series_label(result["method"]) for result in readers)
        yield f"{text} ({', '.join(methods)})" if len(values) > 1 else text
