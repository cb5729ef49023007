"""What the command line and Python both hand over, and the session that it is served in."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import datetime

from omegaconf import DictConfig

from risbeam.config.composer import Composer
from risbeam.config.editing import as_omegaconf
from risbeam.config.hydra_session import HydraSession
from risbeam.config.hydra_state import own_hydra
from risbeam.config.overrides import Override, read_overrides, without
from risbeam.extensions import plugins
from risbeam.keys.validation import checked_value
from risbeam.launch.messages import log
from risbeam.store.folder import Store

# What the commands that only read a store may be given.
STORE_KEYS = ("store", "archive", "out", "tracking", "ui", "threads", "plugins", "experiment")


@dataclass(frozen=True)
class Request:
    """`target` is the sweep, or the run's config file, that the command names."""

    command: str
    overrides: list[Override]
    urls: dict[str, str]
    target: str | None = None
    multirun: bool = False
    config_dir: str | None = None

    @classmethod
    def of(
        cls, command: str, typed: Sequence[str], multirun: bool, config_dir: str | None
    ) -> "Request":
        target = None
        if command in ("sweep", "status", "rerun", "delete"):
            target = next((w for w in typed if not re.match(r"~[^/]|[\w+][\w+./@]*=", w)), None)
        overrides, urls = read_overrides(override for override in typed if override != target)
        return cls(
            command, [*map(_with_fresh_label, overrides)], urls, target, multirun, config_dir
        )

    def config(self, composer: Composer) -> DictConfig:
        """For the commands that only read a store."""
        (overrides,) = composer.expand(self.command, self.overrides, multirun=False)
        return as_omegaconf(composer.compose(self.command, overrides))

    def warn_of_unread_keys(self) -> None:
        """Likewise."""
        texts = " ".join(override.text for override in self.overrides)
        for override in without(self.overrides, *STORE_KEYS):
            if not (override.is_for_hydra or "${" + override.key in texts):
                log.warning("nothing reads %s in `%s`", override.key, self.command)

    def store(self, composer: Composer) -> Store:
        return Store(checked_value(str, self.config(composer).store, "store"))

    @property
    def flags(self) -> list[str]:
        return ["--config-dir", self.config_dir] if self.config_dir else []


def _with_fresh_label(override: Override) -> Override:
    if override.typed.lower() != "fresh=true":
        return override
    label = f"{datetime.now():run-%Y%m%d-%H%M%S-%f}-{os.getpid()}"
    log.info("Starting afresh. To resume or extend this work, use fresh=%s", label)
    return override.with_text(label)


@contextmanager
def session(config_dir: str | None) -> Iterator[Composer]:
    """One launch, with its own Hydra and with the user's code as it is now."""
    with plugins.launching(), own_hydra() as hydra, ExitStack() as until_end:
        yield Composer(HydraSession(hydra, config_dir, until_end))
