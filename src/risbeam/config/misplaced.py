"""Better words for an override that does not fit the config."""

from collections.abc import Sequence

from risbeam.config.editing import Sections
from risbeam.config.hydra_session import HydraSession
from risbeam.config.overrides import Override, parse
from risbeam.errors import InputError
from risbeam.keys.placement import leaves, within
from risbeam.keys.validation import unknown_key


def has_key(config: Sections, key: str) -> bool:
    """As a value or as a section."""
    return any(within(known, key) for known, _ in leaves(config))


def why_misplaced(
    override: Override, config: Sections, overrides: Sequence[Override], session: HydraSession
) -> InputError | None:
    """None if there is nothing to add to the usual message."""
    key, known = override.key, dict(leaves(config))
    if override.mark:
        return None
    if not has_key(config, key):
        return _of_another_choice(key, overrides, session)
    if not isinstance(override.value, dict):
        return None
    if isinstance(known.get(key), list):
        return InputError(f"{key} is a list; add brackets, as in '{key}=[{override.text}]'")
    inner = (name for name, _ in leaves({key: override.value}) if name not in known)
    return next((unknown_key(name, known) for name in inner), None)


def _of_another_choice(
    key: str, overrides: Sequence[Override], session: HydraSession
) -> InputError | None:
    group = key.partition(".")[0]
    if group not in ("system", "csi"):
        return None
    choices = (parse(f"{group}={name}") for name in session.options(group))
    owners = " or ".join(c.typed for c in choices if has_key(session.compose([c]).job, key))
    if not owners:
        return None
    if chosen := next((each.typed for each in overrides if each.key == group), None):
        return InputError(
            f"{key} is a setting of {owners}, not of {chosen}; to compare them, give each its own "
            "command, or its own line in a sweep file"
        )
    return InputError(f"{key} is a setting of {owners}; add {owners}")
