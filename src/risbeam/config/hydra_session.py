"""Hydra composes each choice of groups, once."""

import os
import pickle
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle
import yaml
from hydra.core.config_loader import ConfigLoader
from hydra.core.config_store import ConfigStore
from hydra.core.plugins import Plugins
from hydra.core.utils import env_override
from hydra.errors import HydraException, MissingConfigException
from hydra.plugins.config_source import ConfigSource
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from risbeam.config.editing import Sections, is_literal, plain
from risbeam.config.hydra_state import PRIMARY
from risbeam.config.overrides import Override, as_typed, quoted, require_text, without
from risbeam.errors import InputError
from risbeam.keys.validation import checked_value
from risbeam.locations import CONF

SEARCH_PATH = "hydra.searchpath"


@dataclass(frozen=True)
class Composed:
    """One choice of groups. `job` and `hydra` are shared: copy a part to change it."""

    job: Sections
    hydra: Sections
    pickled: bytes

    @property
    def choices(self) -> dict[str, str]:
        """The name of each group's choice."""
        return dict(self.hydra["runtime"]["choices"])

    def whole(self, job: Sections, typed: Sequence[str] = (), number: int = 0) -> DictConfig:
        """The sections `job` with the `hydra` node, as Hydra would give them to job `number`."""
        config = OmegaConf.create(job)
        config.hydra = pickle.loads(self.pickled).hydra
        hydra, naming = config.hydra, self.hydra["job"]["config"]["override_dirname"]
        hydra.runtime.cwd, hydra.job.num, hydra.job.id = str(Path.cwd()), number, number
        hydra.overrides.task = own = [word for word in typed if not word.startswith("hydra")]
        named = (w for w in own if w.lstrip("+~").partition("=")[0] not in naming["exclude_keys"])
        folder = naming["item_sep"].join(sorted(named))
        hydra.job.override_dirname = folder.replace("=", naming["kv_sep"])
        return config


# Those that rest on shipped files alone, which every launch of this process can use.
_shipped: dict[tuple[Any, ...], Composed] = {}


class HydraSession:
    """Choices come from conf/, `config_dir`, hydra.searchpath, and last from those offered."""

    def __init__(self, hydra: Any, config_dir: str | None, until_end: ExitStack) -> None:
        folder = Path(config_dir).expanduser().resolve() if config_dir else None
        if folder and not folder.is_dir():
            raise InputError(f"--config-dir {config_dir} is not a folder")
        self.hydra = hydra
        self.loader: ConfigLoader = hydra.config_loader
        self._folders, self._until_end = [f"file://{folder}"] if folder else [], until_end
        self._own_path: list[str] = []
        if "searchpath" in (primary := CONF / f"{PRIMARY}.yaml").read_text():
            self._own_path = list(OmegaConf.select(OmegaConf.load(primary), SEARCH_PATH) or ())
        self._changed = tuple(path.stat().st_mtime_ns for path in CONF.rglob("*.yaml"))
        self._composed: dict[tuple[str, ...], Composed] = {}
        self._files: dict[tuple[str, ...], list[str]] = {}
        self._offered: dict[str, dict[str, Sections]] = {}

    def offer(self, group: str, name: str, node: Sections) -> None:
        """A choice for registered code, which counts unless it has a YAML."""
        if self._offered.setdefault(group, {}).get(name) != node:
            self._offered[group][name] = node
            self._composed.clear()

    def options(
        self, key: str, overrides: Sequence[Override] = (), with_offered: bool = True
    ) -> list[str]:
        """The choices of the group `key`; none if it is not a group."""
        group = key.partition("@")[0]
        if "." in group:
            return []
        place = group, *(override.typed for override in overrides if override.key == SEARCH_PATH)
        if place not in self._files:
            self._withdraw(group)
            path = self._search_path(overrides)
            self._files[place] = self.loader.get_group_options(group, overrides=path)
        in_files, offered = self._files[place], with_offered and self._offered.get(group)
        return sorted({*in_files, *offered}) if offered else in_files

    def compose(self, overrides: Sequence[Override]) -> Composed:
        """`overrides` choose groups, or are for Hydra itself."""
        typed = tuple(as_typed(overrides))
        if typed not in self._composed:
            files = (CONF / override.key / f"{override.text}.yaml" for override in overrides)
            is_shipped = not self._search_path(overrides) and all(map(os.path.isfile, files))
            known, key = (_shipped if is_shipped else {}), (self._changed, typed)
            self._composed[typed] = known[key] = known.get(key) or self._load(overrides)
        return self._composed[typed]

    def set_variables(self, composed: Composed) -> None:
        """Those of hydra.job.env_set, from now on: what a user's code reads is in a job's key."""
        variables = composed.hydra["job"]["env_set"].items()
        self._until_end.enter_context(env_override({k: v for k, v in variables if is_literal(v)}))

    def spelled(self, overrides: Sequence[Override]) -> list[str]:
        """As `compose` gives them to Hydra. A choice such as 2025_03 is a name, not a number."""
        return self._search_path(overrides) + [
            f"{each.mark}{each.key}={quoted(each.text)}"
            if "." not in each.key and isinstance(each.value, int | float)
            else each.spelled
            for each in without(overrides, SEARCH_PATH)
        ]

    def _search_path(self, overrides: Sequence[Override]) -> list[str]:
        typed = [override.value for override in overrides if override.key == SEARCH_PATH]
        listed = checked_value(list[str], typed[-1], SEARCH_PATH) if typed else self._own_path
        paths = ",".join(map(quoted, [*self._folders, *listed]))
        return [f"{SEARCH_PATH}=[{paths}]"] if paths or typed else []

    def _withdraw(self, group: str) -> None:
        for name in self._offered.get(group, ()):
            ConfigStore.instance().repo.get(group, {}).pop(f"{name}.yaml", None)

    def _load(self, overrides: Sequence[Override]) -> Composed:
        words = self.spelled(overrides)
        for group, nodes in self._offered.items():
            # Hydra would take a stored node for the schema of a file of the same name.
            self._withdraw(group)
            for name in nodes.keys() - self.options(group, overrides, with_offered=False):
                ConfigStore.instance().store(name, nodes[name], group, provider="registered")
        try:
            whole = self.loader.load_configuration(PRIMARY, words, RunMode.RUN, False)
            self._refuse_hidden_files(whole, words)
        except MissingConfigException as error:
            group, _, option = (error.missing_cfg_file or "").rpartition("/")
            if option.startswith("submitit"):
                raise InputError("launcher=slurm needs risbeam's `slurm` extra") from None
            known = ", ".join(error.options or ())
            raise InputError(f"{group} must be one of {known}, not {option!r}") from None
        except HydraException as error:
            message = str(error).partition("\n")[0] or str(error.__cause__).partition("\n")[0]
            if "hydra.launcher." in message:
                message += " Does it need launcher=parallel or launcher=slurm?"
            raise InputError(message) from None
        except (yaml.YAMLError, UnicodeError) as error:
            raise InputError(f"a config file is not valid YAML in UTF-8: {error}") from None
        require_text(job := plain(whole))
        return Composed(job, job.pop("hydra"), cloudpickle.dumps(whole))

    def _refuse_hidden_files(self, whole: DictConfig, words: list[str]) -> None:
        """Of two files with one name, Hydra takes that in conf/ and says nothing."""
        kinds: list[Any] = Plugins.instance().discover(ConfigSource)
        hidden: dict[str, Any] = {}
        for place in whole.hydra.runtime.config_sources:
            if place.provider not in ("hydra", "main", "schema"):
                kind = next(kind for kind in kinds if kind.scheme() == place.schema)
                source = kind(place.provider, f"{place.schema}://{place.path}")
                names = (f"{path.parent.name}/{path.stem}" for path in CONF.glob("*/*.yaml"))
                hidden |= dict.fromkeys(filter(source.is_config, names), source)
        if not hidden:
            return
        used = self.loader.compute_defaults_list(PRIMARY, words, RunMode.RUN).defaults
        for name in sorted(hidden.keys() & {default.config_path for default in used}):
            shipped: Any = OmegaConf.load(CONF / f"{name}.yaml")
            if plain(hidden[name].load_config(name).config) != plain(shipped):
                raise InputError(
                    f"your {hidden[name].path}/{name}.yaml has the name of risbeam's own "
                    f"{name.replace('/', '=')}; rename it, and choose it by its new name"
                )
