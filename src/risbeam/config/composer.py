"""Composing configs with Hydra, with one-line errors."""

import copy
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Self

import hydra
from hydra.core.config_loader import ConfigLoader
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from risbeam.config import overrides
from risbeam.config.shipped import CONF
from risbeam.errors import InputError
from risbeam.store.passwords import redact
from risbeam.validation import unknown_key

COMMAND_DEFAULTS = {"calibrate": ["model=idqnn"]}
NEVER_EMPTY = ("store", "tracking.experiment")


class Composer:
    def __init__(self, config_dir: str | None = None) -> None:
        self.flags = ["--config-dir", config_dir] if config_dir else []
        self._search_path: list[str] = []
        self._own_conf = Path(config_dir).resolve() if config_dir else None
        self._composed: dict[tuple[str, ...], DictConfig] = {}
        if self._own_conf:
            if not self._own_conf.is_dir():
                raise InputError(f"--config-dir {config_dir} is not a folder")
            self._search_path = [f"hydra.searchpath=[{overrides.quoted(str(self._own_conf))}]"]

    def __enter__(self) -> Self:
        self._hydra = hydra.initialize_config_dir(str(CONF), "risbeam", version_base="1.3")
        return self

    def __exit__(self, *failure: Any) -> None:
        self._hydra.__exit__(*failure)

    @property
    def loader(self) -> ConfigLoader:
        return GlobalHydra.instance().config_loader()

    def is_group(self, key: str) -> bool:
        folders = filter(None, (CONF, self._own_conf))
        return key.startswith("hydra/") or any((folder / key).is_dir() for folder in folders)

    def complete(self, command: str, words: Sequence[str]) -> list[str]:
        """All that Hydra needs to compose this job, here or in a worker."""
        for word in words:
            key, _, value = word.partition("=")
            if key == "command":
                raise InputError("command is the first word of the line, not a setting")
            if value in ("", "null") and (key in NEVER_EMPTY or self.is_group(key)):
                raise InputError(f"{key} needs a value")
        words = [f"command={command}", *COMMAND_DEFAULTS.get(command, ()), *words]
        return overrides.expand(command, words, multirun=False)[0]

    def compose(self, command: str, words: Sequence[str]) -> DictConfig:
        """The job's config. Hydra composes each choice of groups once, as it is slow."""
        words = self.complete(command, words)
        values = [word for word in words if self._sets_a_value(word)]
        structure = tuple(word for word in words if word not in values)
        if structure not in self._composed:
            self._composed[structure] = self.with_hydra(structure)
            with open_dict(self._composed[structure]):
                del self._composed[structure]["hydra"]
        config = copy.deepcopy(self._composed[structure])
        for word in values:
            set_value(config, overrides.key_of_word(word), overrides.parse(word).value())
        return config

    def with_hydra(self, words: Sequence[str]) -> DictConfig:
        try:
            return hydra.compose("config", [*self._search_path, *words], return_hydra_config=True)
        except MissingConfigException as error:
            group, _, option = (error.missing_cfg_file or "").rpartition("/")
            if option.startswith("submitit"):
                raise InputError("launcher=slurm needs risbeam's `slurm` extra") from None
            known = ", ".join(error.options or ())
            raise InputError(f"{group} must be one of {known}, not {option!r}") from None
        except HydraException as error:
            message = str(error).splitlines()[0]
            if "hydra.launcher." in message:
                message += " Does it need launcher=parallel or launcher=slurm?"
            raise InputError(message) from None

    def render(self, command: str, words: Sequence[str], part: str, resolve: bool) -> str:
        config = self.compose(command, words)
        if part != "job":
            config = self.with_hydra(self.complete(command, words))
        shown = OmegaConf.masked_copy(config, "hydra") if part == "hydra" else config
        return redact(OmegaConf.to_yaml(shown, resolve=resolve))

    def _sets_a_value(self, word: str) -> bool:
        key = overrides.key_of_word(word)
        return word[0] not in "+~" and not key.startswith("hydra.") and not self.is_group(key)


def set_value(config: DictConfig, key: str, value: Any) -> None:
    known = dict(_leaves(OmegaConf.to_container(config)))
    is_section = any(name.startswith(f"{key}.") for name in known)
    if is_section and not isinstance(value, dict):
        raise InputError(f"{key} is a section; set one of its keys, as {key}.KEY=VALUE")
    if key.startswith("model.backbone_options.") and key not in known:
        raise InputError(f"{key} is a new option; write +{key}=VALUE")
    try:
        OmegaConf.update(config, key, value, merge=True)
    except (OmegaConfBaseException, ValueError):
        raise unknown_key(key, known) from None


def _leaves(node: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in node.items():
        if isinstance(value, dict) and value:
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
