"""What a section of the config adds to the identity under which work is stored.

Identity is a stored format. A field that format 1 did not have counts only away from its default,
so adding a key never makes a released store redo its work. A field declared with
`compare=False` never counts.
"""

from dataclasses import MISSING, Field, fields, is_dataclass
from typing import Any

# The fields that format 1 hashed even at their defaults, by class. Never change this table.
_FORMAT_1 = {
    "Budget": "train_samples batch_size max_epochs patience learning_rate min_learning_rate "
    "schedule decay_factor decay_patience gradient_clip mixed_precision",
    "Case": "source link floor",
    "DataSettings": "seed validation_samples test_samples test_draws",
    "DqnnSettings": "c activation backbone backbone_options",
    "Link": "bits power_dbm noise_dbm weights eta",
    "RateFloor": "min_rates penalty",
    "Scenario": "elements antennas users columns direct ap_position ris_position user_centre "
    "user_radius rician_factor reference_gain_db path_loss_exponent direct_reference_gain_db "
    "direct_path_loss_exponent",
    "StudySettings": "max_trials sampler c_start c_step c_min c_max tau power_dbm space pruning "
    "workers",
    "Training": "case model network budget penalty draws seed plugin_digest",
    "UnfoldedSettings": "proposals steps width power_spread_db",
}


def identity_of(section: Any) -> dict[str, Any]:
    """The fields of the dataclass `section` that count, as plain values."""
    return {name: _plain(getattr(section, name)) for name in _released(section)} | added(section)


def added(section: Any) -> dict[str, Any]:
    """Of those, the ones that came after format 1."""
    later = (f for f in fields(section) if f.compare and f.name not in _released(section))
    values = ((field, getattr(section, field.name)) for field in later)
    return {field.name: _plain(value) for field, value in values if value != _default(field)}


def _released(section: Any) -> list[str]:
    return _FORMAT_1.get(type(section).__name__, "").split()


def _default(field: Field[Any]) -> Any:
    return field.default if field.default_factory is MISSING else field.default_factory()


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_plain, value))
    return identity_of(value) if is_dataclass(value) else value
