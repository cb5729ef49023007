"""What a section of the config adds to the identity under which work is stored.

Identity is a stored format. The fields in `FORMAT_1` count even at their defaults. Any other
field counts only away from its default, so adding a key never makes a store redo its work. A field
declared with `compare=False` never counts. `Workspace.key` turns an identity into a key.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import MISSING, Field, fields
from typing import Any

# Frozen: a change here takes all finished work from its key. By the name of a dataclass, or
# of a built-in solver, which had these options when it was released. A `Link` writes its own.
FORMAT_1 = {
    "Budget": "train_samples batch_size max_epochs patience learning_rate min_learning_rate "
    "schedule decay_factor decay_patience gradient_clip mixed_precision",
    "Case": "source link shortfall_penalty",
    "DataSettings": "seed validation_samples test_samples test_draws",
    "DqnnSettings": "c activation backbone backbone_options",
    "Scenario": "elements antennas users columns direct ap_position ris_position user_centre "
    "user_radius rician_factor reference_gain_db path_loss_exponent direct_reference_gain_db "
    "direct_path_loss_exponent",
    "StudySettings": "max_trials sampler c_start c_step c_min c_max tau power_dbm space pruning "
    "workers",
    "Training": "case model network budget penalty draws seed plugin_digest",
    "UnfoldedSettings": "proposals steps width power_spread_db",
    "ao": "starts",
    "bcd": "starts iterations",
    "gradient": "starts steps",
    "search": "effort start",
    "two_beams": "share lean",
}


def key_of(identity: Any) -> str:
    """A short digest of plain values."""
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:20]


def identity_of(section: Any) -> dict[str, Any]:
    """The fields of the dataclass `section` that count, as plain values."""
    always = _always(type(section).__name__)
    return {name: _plain(getattr(section, name)) for name in always} | added(section)


def added(section: Any) -> dict[str, Any]:
    """Of those, the ones that are not in `FORMAT_1`."""
    always = _always(type(section).__name__)
    later = (field for field in fields(section) if field.compare and field.name not in always)
    values = ((field.name, getattr(section, field.name), _default(field)) for field in later)
    return {name: _plain(value) for name, value, default in values if value != default}


def identity_of_options(
    solver: str, options: Mapping[str, Any], defaults: Mapping[str, Any]
) -> dict[str, Any]:
    """The options of a solver that count. 1 and 1.0 are one setting."""
    return {
        name: float(value) if type(value) is int else value
        for name, value in options.items()
        if name in _always(solver) or value != defaults.get(name, MISSING)
    }


def _always(name: str) -> list[str]:
    return FORMAT_1.get(name, "").split()


def _default(field: Field[Any]) -> Any:
    return field.default if field.default_factory is MISSING else field.default_factory()


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_plain, value))
    return identity_of(value) if hasattr(value, "__dataclass_fields__") else value
