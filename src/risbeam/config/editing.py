"""A composed config as plain dictionaries, and one override applied to it.

OmegaConf takes milliseconds to copy a config, so it is used only where its rules are needed.
"""

import pickle
from typing import Any, cast

import yaml
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from risbeam.config.overrides import Override
from risbeam.errors import InputError
from risbeam.keys.placement import YamlLoader, leaves, within
from risbeam.keys.validation import HABITS, unknown_key
from risbeam.locations import CONF

# Sections whose keys are the options of code that checks them itself.
OPEN_SECTIONS = (
    "callbacks",
    "study.sampler_options",
    "study.pruner_options",
    "surface.rows",
    "surface.titles",
    "csi.estimator_options",
)
NEW_OPTION_SECTIONS = (
    "model.backbone_options",
    "model.quantizer_options",
    "optimizer",
    "scheduler",
)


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


def depth_of(config: Sections, key: str) -> int:
    """How many words of `key`, from its first, the config has."""
    section: Any = config
    for depth, word in enumerate(words := key.split(".")):
        if not isinstance(section, dict) or word not in section:
            return depth
        section = section[word]
    return len(words)


def has_key(config: Sections, key: str) -> bool:
    """As a value or as a section."""
    return depth_of(config, key) > key.count(".")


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
    new |= within(key, *OPEN_SECTIONS)
    if section is not None and (new or name in section):
        old = section.get(name)
        if isinstance(old, dict) and old and not (new or isinstance(value, dict)):
            raise InputError(f"{key} is a section; set one of its keys, as {key}.KEY=VALUE")
        if isinstance(old, list) and isinstance(value, dict):
            raise InputError(f"{key} is a list; add brackets, as in '{key}=[{{...}}]'")
        if is_literal([value, old]) and not (isinstance(value, dict) or isinstance(old, dict)):
            section[name] = value
            return
    try:
        merged = as_omegaconf(config)
        OmegaConf.update(merged, key, value, merge=True, force_add=new)
    except (OmegaConfBaseException, ValueError):
        absent = (inner for inner, _ in leaves({key: value}) if not has_key(config, inner))
        raise _not_a_setting(config, next(absent, key)) from None
    config.update(plain(merged))


def _place(config: Sections, key: str) -> tuple[Sections | None, str]:
    """The section that holds `key`, if there is one, and the last word of the key."""
    *path, name = key.split(".")
    section: Any = config
    for word in path:
        section = section.get(word) if isinstance(section, dict) else None
    return section if isinstance(section, dict) else None, name


def _not_a_setting(config: Sections, key: str) -> InputError:
    """It may be a key of another choice of its group, a new option, or a slip."""
    group = key.partition(".")[0]
    files = sorted((CONF / group).glob("*.yaml")) if group.isidentifier() else []
    choices = {f"{group}={path.stem}": yaml.load(path.read_bytes(), YamlLoader) for path in files}
    owners = " or ".join(name for name, node in choices.items() if has_key({group: node}, key))
    if owners:
        return InputError(f"{key} is a setting of {owners}, not of this job's choice; add {owners}")
    if within(key, *NEW_OPTION_SECTIONS) and key.rpartition(".")[2] not in HABITS:
        return InputError(f"{key} is a new option; write +{key}=VALUE")
    return unknown_key(key, dict(leaves(config)))
