"""How work appears in MLflow: its name, and its resolved config under the keys that users type."""

from dataclasses import asdict
from typing import Any

from risbeam.networks.backbones import PAPER_BACKBONE
from risbeam.runs.methods import Method
from risbeam.training.source import DrawnSource
from risbeam.training.spec import Case, Training

Config = dict[str, Any]
NAMED_KEYS = {
    *(f"system.{key}" for key in ("elements", "antennas", "users", "direct", "bits", "weights")),
    *(f"model.{key}" for key in ("c", "lambda", "backbone")),
    *("system.power_dbm", "csi.eta", "method.start", "seed"),
}


def case_name(case: Case) -> str:
    shape, link = case.source.shape, case.link
    parts = [f"N={shape.elements}", f"b={link.bits or 'cont'}", f"{link.power_dbm:g}dBm"]
    if (shape.antennas, shape.users) != (4, 2):
        parts.append(f"M={shape.antennas} K={shape.users}")
    if shape.direct:
        parts.append("direct")
    if link.eta:
        parts.append(f"eta={link.eta:g}")
    if link.weights:
        parts.append("q=" + "/".join(f"{weight:.2g}" for weight in link.weights))
    if not isinstance(case.source, DrawnSource):
        parts.append(case.source.path.name + " (test split)" * case.source.held_out)
    return " ".join(parts)


def evaluation_name(method: Method, case: Case, seed: int) -> str:
    return _full_name([method.label, case_name(case)], case, seed)


def training_name(training: Training) -> str:
    parts = [training.model + _backbone_suffix(training), case_name(training.case)]
    if training.has_quantizer:
        parts.append("c=auto" if training.c is None else f"c={training.c:.4g}")
    if training.model == "idqnn":
        penalty = training.penalty
        parts.append("lambda=auto" if penalty is None else f"lambda={penalty:.3g}")
    return _full_name([*parts, training.budget.name], training.case, training.seed)


def study_name(kind: str, training: Training) -> str:
    parts = [
        kind + _backbone_suffix(training),
        case_name(training.case),
        training.budget.name,
    ]
    return _full_name(parts, training.case, training.seed)


def note_on(values: dict[str, Any]) -> str:
    """The short form of those config values that affect a run and are not in its name."""
    unnamed = {key: value for key, value in values.items() if key not in NAMED_KEYS}
    return shown_params(
        {k.rpartition(".")[2] if k != "data.seed" else k: v for k, v in unnamed.items()}
    )


def _backbone_suffix(training: Training) -> str:
    backbone = getattr(training.network, "backbone", PAPER_BACKBONE)
    return "" if backbone == PAPER_BACKBONE else f"/{backbone}"


def _full_name(parts: list[str], case: Case, seed: int) -> str:
    return " ".join(filter(None, [*parts, f"seed={seed}", case.note]))


def shown_params(params: dict[str, Any]) -> str:
    return " ".join(
        f"{k}={v:.4g}" if isinstance(v, float) else f"{k}={v}" for k, v in params.items()
    )


def case_config(case: Case) -> Config:
    source, link = case.source, asdict(case.link)
    link["weights"] = case.link.user_weights(source.shape.users).tolist()
    config: Config = {"csi": {"eta": link.pop("eta")}, "data": asdict(source.data)}
    if isinstance(source, DrawnSource):
        config["system"] = asdict(source.scenario) | link
    else:
        config["system"] = source.shape._asdict() | link
        config |= {"channels": str(source.path), "channels_sha256": source.fingerprint}
        config["file"] = asdict(source.options)
    return config | {"qos": asdict(case.floor)}


def training_config(training: Training) -> Config:
    config = case_config(training.case)
    config["csi"]["draws"] = training.draws
    model = {"name": training.model, **asdict(training.network)}
    if training.model == "idqnn":
        model["lambda"] = training.penalty
    return config | {"model": model, "budget": asdict(training.budget), "seed": training.seed}


def evaluation_config(method: Method, case: Case, seed: int) -> Config:
    config = case_config(case) | {"seed": seed}
    if method.uses_solver:
        config["method"] = {"name": method.name, **method.options}
    if method.checkpoint:
        config["checkpoint"] = str(method.checkpoint)
    return config


def flatten(config: Config, prefix: str = "") -> dict[str, str]:
    flat: dict[str, str] = {}
    for key, value in config.items():
        if isinstance(value, dict):
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            plain = list(value) if isinstance(value, tuple) else value
            flat[f"{prefix}{key}"] = "null" if plain is None else str(plain)
    return flat
