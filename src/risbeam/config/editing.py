"""Applying one override to a composed config, which is far quicker than composing it again."""

from typing import Any, cast

from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from risbeam.config.overrides import Override
from risbeam.config.shipped import CONF
from risbeam.errors import InputError
from risbeam.keys.placement import leaves, within
from risbeam.keys.validation import HABITS, unknown_key

# Sections whose keys are the options of code that checks them itself.
OPEN_SECTIONS = ("callbacks", "study.sampler_options", "study.pruner_options", "surface.rows")
NEW_OPTION_SECTIONS = ("model.backbone_options", "optimizer", "scheduler")


def plain(config: DictConfig) -> dict[str, Any]:
    """Interpolations stay as they are."""
    return cast(dict[str, Any], OmegaConf.to_container(config))


def apply(config: DictConfig, override: Override) -> None:
    if override.mark != "~":
        set_value(config, override.key, override.value, new=override.mark != "")
        return
    section, _, name = override.key.rpartition(".")
    parent = OmegaConf.select(config, section)
    if not isinstance(parent, DictConfig) or name not in parent:
        raise InputError(f"{override.typed}: there is no {override.key} to delete")
    with open_dict(parent):
        del parent[name]


def set_value(config: DictConfig, key: str, value: Any, new: bool = False) -> None:
    """Set `key` in place. A key that does not exist is refused, unless `new` allows it."""
    known = dict(leaves(plain(config)))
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
        OmegaConf.update(config, key, value, merge=True, force_add=new)
    except (OmegaConfBaseException, ValueError):
        raise unknown_key(key, known) from None


def _refuse_setting_of_another_surface(key: str) -> None:
    for path in sorted((CONF / "surface").glob("*.yaml")):
        if key.removeprefix("surface.") in OmegaConf.load(path):
            raise InputError(f"{key} is a setting of surface={path.stem}; add surface={path.stem}")
