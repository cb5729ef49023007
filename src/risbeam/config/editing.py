"""A composed config as plain dictionaries, and one override applied to it.

OmegaConf takes milliseconds to copy a config, so it is used only where its rules are needed.
"""

import pickle
from typing import Any, cast

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from risbeam.config.overrides import Override
from risbeam.errors import InputError
from risbeam.keys.placement import leaves, within
from risbeam.keys.validation import HABITS, unknown_key
from risbeam.locations import CONF

# Sections whose keys are the options of code that checks them itself.
OPEN_SECTIONS = (
    "callbacks",
    "study.sampler_options",
    "study.pruner_options",
    "surface.rows",
    "csi.estimator_options",
)
NEW_OPTION_SECTIONS = ("model.backbone_options", "optimizer", "scheduler")


Sections = dict[str, Any]


def plain(config: DictConfig) -> Sections:
    """Interpolations stay as they are."""
    return cast(Sections, OmegaConf.to_container(config))


def as_omegaconf(config: Sections) -> DictConfig:
    return OmegaConf.create(config, flags={"struct": True})


def copy_of(config: Sections) -> Sections:
    return cast(Sections, pickle.loads(pickle.dumps(config)))


def is_literal(value: Any) -> bool:
    """Whether it holds neither an interpolation nor a missing value."""
    text = repr(value)
    return "${" not in text and "???" not in text


def resolved(config: Sections) -> Sections:
    """With its interpolations filled in."""
    if is_literal(config):
        return copy_of(config)
    try:
        values = OmegaConf.to_container(as_omegaconf(config), resolve=True, throw_on_missing=True)
    except OmegaConfBaseException as error:
        raise InputError(f"{error.full_key}: {str(error).splitlines()[0]}") from None
    return cast(Sections, values)


def apply(config: Sections, override: Override) -> None:
    if override.mark != "~":
        set_value(config, override.key, override.value, new=override.mark != "")
        return
    section, name = _place(config, override.key)
    if section is None or name not in section:
        raise InputError(f"{override.typed}: there is no {override.key} to delete")
    del section[name]


def set_value(config: Sections, key: str, value: Any, new: bool = False) -> None:
    """Set `key` in place. A key that does not exist is refused, unless `new` allows it."""
    section, name = _place(config, key)
    if section is not None and (new or name in section):
        values = [value, section.get(name)]
        if is_literal(values) and not any(isinstance(each, dict) for each in values):
            section[name] = value
            return
    known = dict(leaves(config))
    new |= within(key, *OPEN_SECTIONS)
    if not (new or isinstance(value, dict)):
        if any(name.startswith(f"{key}.") for name in known):
            raise InputError(f"{key} is a section; set one of its keys, as {key}.KEY=VALUE")
        could_be_new = within(key, *NEW_OPTION_SECTIONS) and key.rpartition(".")[2] not in HABITS
        if could_be_new and key not in known:
            raise InputError(f"{key} is a new option; write +{key}=VALUE")
        if within(key, "surface") and key not in known:
            _refuse_setting_of_another_surface(key)
    try:
        merged = as_omegaconf(config)
        OmegaConf.update(merged, key, value, merge=True, force_add=new)
    except (OmegaConfBaseException, ValueError):
        raise unknown_key(key, known) from None
    config.update(plain(merged))


def _place(config: Sections, key: str) -> tuple[Sections | None, str]:
    """The section that holds `key`, if there is one, and the last word of the key."""
    *path, name = key.split(".")
    section: Any = config
    for word in path:
        section = section.get(word) if isinstance(section, dict) else None
    return section if isinstance(section, dict) else None, name


def _refuse_setting_of_another_surface(key: str) -> None:
    for path in sorted((CONF / "surface").glob("*.yaml")):
        if key.removeprefix("surface.") in OmegaConf.load(path):
            raise InputError(f"{key} is a setting of surface={path.stem}; add surface={path.stem}")
