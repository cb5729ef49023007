"""The names of runs, and their config as MLflow's parameters."""

from typing import Any

from risbeam.data.case import Case
from risbeam.data.source import DrawnSource
from risbeam.keys.placement import Config
from risbeam.networks.catalogue import has_penalty
from risbeam.networks.dqnn import PLUS
from risbeam.physics.scenarios.registered import RegisteredScenario
from risbeam.store.folder import RUN_ID
from risbeam.training.spec import Training

# Any other key that a user types goes into the note at the name's end.
NAMED_KEYS = {
    *(f"system.{key}" for key in ("elements", "antennas", "users", "direct", "bits", "weights")),
    *(f"model.{key}" for key in ("lambda", *PLUS)),
    *("system.power_dbm", "csi.eta", "method.start", "seed"),
    *("system", "csi", "model", "method", "budget"),
    *("surface", "surface.group", "design_for", "objective"),
}
SYMBOLS = {
    "system.elements": "N",
    "system.antennas": "M",
    "system.users": "K",
    "system.bits": "b",
    "system.power_dbm": "dBm",
    "train_at.elements": "train_N",
    "train_at.users": "train_K",
    "train_at.power_dbm": "train_dBm",
    "train_at.eta": "train_eta",
}
DESIGNED_FOR = {"actual": "", "ideal": " as if ideal", "ideal_phases": " as if ideal, W refitted"}
# Characters that MLflow's table shows of a name.
VISIBLE = 18


def case_name(case: Case) -> str:
    source, shape, link = case.source, case.source.shape, case.link
    parts = [f"N={shape.elements}", link.states_word, f"{link.power_dbm:g}dBm"]
    parts += [*link.surface.words(), *link.objective.words()]
    if (shape.antennas, case.users) != (4, 2):
        parts.append(f"M={shape.antennas} K={case.users}")
    parts += [*["direct"] * shape.direct, *link.csi.words()]
    if link.weights:
        parts.append("q=" + "/".join(f"{weight:.2g}" for weight in link.weights))
    if not isinstance(source, DrawnSource):
        parts.append(f"{source.path.name} (test split)" if source.held_out else source.path.name)
    elif isinstance(source.scenario, RegisteredScenario):
        parts.append(source.scenario.name)
    return " ".join(parts)


def full_name(parts: list[str], case: Case, seed: int) -> str:
    return " ".join(filter(None, [*parts, f"seed={seed}", case.note]))


def training_name(training: Training) -> str:
    parts = [training.label + training.network.name_suffix, case_name(training.case)]
    if training.has_quantizer:
        parts.append("c=auto" if training.c is None else f"c={training.c:.4g}")
    if has_penalty(training.model):
        penalty = training.penalty
        parts.append("lambda=auto" if penalty is None else f"lambda={penalty:.3g}")
    return full_name([*parts, training.budget.name], training.case, training.seed)


def note_on(values: Config, model: str = "dqnn") -> str:
    """The short form of those config values that are not in a run's name."""
    named = NAMED_KEYS | ({"model.c"} if model in ("dqnn", "idqnn") else set())
    unnamed = {key: value for key, value in values.items() if key not in named}
    if origin := RUN_ID.search(str(unnamed.get("init"))):
        unnamed["init"] = origin[0][:8]
    return shown_params({_last_word(key): value for key, value in unnamed.items()})


def lead_on(values: Config, room: int = VISIBLE) -> str:
    """What sets a run apart from its neighbours. Past `room` characters, keys are abbreviated."""
    values = {k: v for k, v in values.items() if v is not None or not k.startswith("train_at.")}
    words = [_last_word(key) for key in values]
    symbols = [SYMBOLS.get(key) or _initials(word) for key, word in zip(values, words, strict=True)]
    shown = [f"{v:.3g}" if isinstance(v, float) else _plain_text(v) for v in values.values()]
    # A choice such as adamw speaks for itself.
    bare = ["." not in key and isinstance(value, str) for key, value in values.items()]
    for labels in ([SYMBOLS.get(k, w) for k, w in zip(values, words, strict=True)], symbols):
        apart = [k if labels.count(w) > 1 else w for k, w in zip(values, labels, strict=True)]
        parts = zip(apart, shown, bare, strict=True)
        lead = " ".join(text if alone else f"{label}={text}" for label, text, alone in parts)
        if len(lead) <= room:
            break
    return lead


def shown_params(params: dict[str, Any]) -> str:
    return " ".join(
        f"{k}={v:.4g}" if isinstance(v, float) else f"{k}={v}" for k, v in params.items()
    )


def as_params(config: Config) -> dict[str, str]:
    return {key: _plain_text(value) for key, value in config.items() if value != {}}


def _plain_text(value: Any) -> str:
    return "null" if value is None else str(value)


def _last_word(key: str) -> str:
    if key.startswith("imitation."):
        return key.removesuffix(".method")  # Its words alone would pass for those of other keys.
    return key if key == "data.seed" else key.removesuffix("._target_").rpartition(".")[2]


def _initials(word: str) -> str:
    return "".join(part[:1] for part in word.split("_")) if "_" in word[3:] else word
