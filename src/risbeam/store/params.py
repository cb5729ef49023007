"""A run's config with typed values, read from its params, which MLflow keeps as text."""

import ast
from contextlib import suppress
from typing import Any

from risbeam.keys.placement import within
from risbeam.store.records import RunRecord

# Their values may look like numbers and are not. So may those of any key that ends in `.name`.
TEXT_KEYS = (
    *("channels", "channels_sha256", "solution", "init", "objective", "model.loss"),
    *("file.G", "file.Hr", "file.Hd", "file.cascade"),
)
_PROBLEM = (
    *("system", "channels", "channels_sha256", "file", "split", "surface", "csi"),
    *("objective", "qos", "energy", "sensing"),
)


def is_of_problem(key: str) -> bool:
    return within(key, *_PROBLEM) and key != "csi.draws"


def typed_params(run: RunRecord, model: RunRecord | None = None) -> dict[str, Any]:
    """Each config key of `run`, and of the training `model` whose checkpoint it tested.

    The seed is that of the training, and the problem is that of the test.
    """
    # A run lists only the keys that it read.
    trained = {k: v for k, v in model.params.items() if not is_of_problem(k)} if model else {}
    params = {"design_for": "actual"} | trained | run.params
    if "seed" in trained:
        params["seed"] = trained["seed"]
    config = {key: _typed(key, text) for key, text in params.items()}
    if "model.name" in config:
        optimizer = config.setdefault("optimizer._target_", "torch.optim.Adam")
        config["optimizer"] = optimizer.rpartition(".")[2].lower()
        target = config.get("scheduler._target_", "").rpartition(".")[2]
        config["scheduler"] = target or config.setdefault("scheduler.name", "budget")
    return config


def value_text(value: Any) -> str:
    """As a user would type it."""
    if isinstance(value, list | tuple):
        return f"[{','.join(map(value_text, value))}]"
    if value is None or isinstance(value, bool):
        return "null" if value is None else str(value).lower()
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _typed(key: str, text: str) -> Any:
    if text == "null":
        return None
    if key not in TEXT_KEYS and not key.endswith(".name"):
        with suppress(ValueError, SyntaxError):
            return ast.literal_eval(text)
    return text
