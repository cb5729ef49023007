"""What the command line and Python both hand over."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from omegaconf import DictConfig

from risbeam.config.composer import Composer
from risbeam.config.overrides import Word, read_words
from risbeam.keys.validation import checked_value
from risbeam.launch.messages import log
from risbeam.store.folder import Store


@dataclass(frozen=True)
class Request:
    """`target` is the sweep, or the run's config file, that the command names."""

    command: str
    words: list[Word]
    urls: dict[str, str]
    target: str | None = None
    multirun: bool = False
    config_dir: str | None = None

    @classmethod
    def of(
        cls, command: str, typed: Sequence[str], multirun: bool, config_dir: str | None
    ) -> "Request":
        target = None
        if command in ("sweep", "status", "rerun"):
            target = next((w for w in typed if not re.match(r"~[^/]|[\w+][\w+./@]*=", w)), None)
        words, urls = read_words(word for word in typed if word != target)
        return cls(command, [*map(_with_fresh_label, words)], urls, target, multirun, config_dir)

    def config(self, composer: Composer) -> DictConfig:
        """For the commands that only read a store."""
        (words,) = composer.expand(self.command, self.words, multirun=False)
        return composer.compose(self.command, words)

    def store(self, composer: Composer) -> Store:
        return Store(checked_value(str, self.config(composer).store, "store"))

    @property
    def flags(self) -> list[str]:
        return ["--config-dir", self.config_dir] if self.config_dir else []


def _with_fresh_label(word: Word) -> Word:
    if word.typed.lower() != "fresh=true":
        return word
    label = f"{datetime.now():run-%Y%m%d-%H%M%S-%f}-{os.getpid()}"
    log.info("Starting afresh. To resume or extend this work, use fresh=%s", label)
    return word.with_text(label)
