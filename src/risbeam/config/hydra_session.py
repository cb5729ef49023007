"""Our own Hydra loader. A program that uses Hydra itself finds its state as it left it."""

import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from hydra import version
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.core.singleton import Singleton
from hydra.core.utils import setup_globals
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig
from omegaconf.basecontainer import BaseContainer

from risbeam.config.editing import Sections, plain
from risbeam.config.overrides import Override, as_typed
from risbeam.errors import InputError
from risbeam.extensions.registry import NEWER_NAMES
from risbeam.locations import CONF

PRIMARY = "config"
HYDRAS_RESOLVERS = ("now", "hydra", "python_version")


@dataclass(frozen=True)
class Composed:
    """One choice of groups. It is shared, since composing is slow: copy a part to change it."""

    whole: DictConfig
    job: Sections
    hydra: Sections


# Those that rest on shipped files alone, which every launch of this process can use.
_shipped: dict[tuple[Any, ...], Composed] = {}


class HydraSession:
    """Groups are looked for in conf/, then in `config_dir`, then among those offered in `extra`.

    A user's choice with one of the `NEWER_NAMES` comes before conf/.
    """

    def __init__(self, config_dir: Path | None, extra: Path) -> None:
        search_path = create_config_search_path(f"file://{CONF}")
        for provider, folder in (("command-line", config_dir), ("registered", extra)):
            if folder:
                search_path.prepend(provider, f"file://{folder}", SearchPathQuery("schema"))
        self._first = extra / "first"
        self._first.mkdir()
        search_path.prepend("first", f"file://{self._first}", SearchPathQuery("main"))
        self.loader = ConfigLoaderImpl(search_path)
        self._extra = extra
        self._composed: dict[tuple[str, ...], Composed] = {}
        changes = (path.stat().st_mtime_ns for path in CONF.rglob("*.yaml"))
        self._shipped_key = None if config_dir else (Path.cwd(), *changes)
        self._options: dict[tuple[str, ...], list[str]] = {}
        self._offered: dict[tuple[str, str], dict[str, Any]] = {}
        self._config_dir = config_dir
        for group, name in NEWER_NAMES:
            self._put_first(Path(group, f"{name}.yaml"))

    def offer(self, group: str, name: str, node: dict[str, Any]) -> None:
        if self._offered.get((group, name)) != node:
            self._offered[group, name] = node
            (self._extra / group).mkdir(exist_ok=True)
            (self._extra / group / f"{name}.yaml").write_text(yaml.safe_dump(node, sort_keys=False))
            if (group, name) in NEWER_NAMES:
                self._put_first(Path(group, f"{name}.yaml"))
            self._composed.clear()
            self._options.clear()

    def _put_first(self, choice: Path) -> None:
        for folder in (self._extra, self._config_dir):
            if folder and (folder / choice).is_file():
                (self._first / choice.parent).mkdir(exist_ok=True)
                shutil.copyfile(folder / choice, self._first / choice)
                self._shipped_key = None

    def options(self, key: str, overrides: Sequence[Override] = ()) -> list[str]:
        """The choices of the group `key`; none if it is not a group."""
        group = key.partition("@")[0]
        if "." in group:
            return []
        paths = [override.typed for override in overrides if override.key == "hydra.searchpath"]
        if (group, *paths) not in self._options:
            # Hydra reads the primary config again for each group, only for its search path.
            primary = PRIMARY if paths or _primary_has_search_path() else None
            found = self.loader.get_group_options(group, config_name=primary, overrides=paths)
            self._options[group, *paths] = found
        return self._options[group, *paths]

    def compose(self, overrides: Sequence[Override]) -> Composed:
        typed = tuple(as_typed(overrides))
        if typed not in self._composed:
            files = (CONF / override.key / f"{override.text}.yaml" for override in overrides)
            if self._shipped_key and all(map(os.path.isfile, files)):
                key = self._shipped_key, typed
                self._composed[typed] = _shipped[key] = _shipped.get(key) or self._load(typed)
            else:
                self._composed[typed] = self._load(typed)
        return self._composed[typed]

    def _load(self, typed: Sequence[str]) -> Composed:
        try:
            whole = self.loader.load_configuration(PRIMARY, list(typed), RunMode.RUN, False)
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
        job = plain(whole)
        return Composed(whole, job, job.pop("hydra"))


def _primary_has_search_path() -> bool:
    return "searchpath" in (CONF / f"{PRIMARY}.yaml").read_text()


@contextmanager
def hydra_session(config_dir: str | Path | None) -> Iterator[HydraSession]:
    folder = Path(config_dir).expanduser().resolve() if config_dir else None
    if folder and not folder.is_dir():
        raise InputError(f"--config-dir {config_dir} is not a folder")
    with _borrowed_state(), tempfile.TemporaryDirectory(prefix="risbeam-") as extra:
        version.setbase("1.3")
        setup_globals()
        yield HydraSession(folder, Path(extra))


@contextmanager
def _borrowed_state() -> Iterator[None]:
    # Hydra's plugins register themselves once, on import, so that must outlast us.
    Plugins.instance()
    base, running = version.VersionBase.instance(), HydraConfig.instance()
    found = dict(Singleton._instances), base.version_base, running.cfg
    resolvers = {name: BaseContainer._resolvers.get(name) for name in HYDRAS_RESOLVERS}
    try:
        yield
    finally:
        Singleton._instances, base.version_base, running.cfg = found
        for name, resolver in resolvers.items():
            BaseContainer._resolvers.pop(name, None)
            if resolver:
                BaseContainer._resolvers[name] = resolver
