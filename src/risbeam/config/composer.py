"""From words to each job's config."""

import copy
import math
import re
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from risbeam.config import editing
from risbeam.config.hydra_session import HydraSession
from risbeam.config.overrides import MAX_JOBS, Word, as_typed, last_of_each, parse, read_words
from risbeam.config.registered import registered_choices
from risbeam.errors import InputError
from risbeam.extensions.plugins import load_plugins
from risbeam.keys.placement import leaves
from risbeam.keys.validation import checked_value

COMMAND_DEFAULTS = {"calibrate": ["model=idqnn"]}
NEVER_EMPTY = ("store", "tracking.experiment")
# Groups whose choices a plugin can add to.
REGISTERED_GROUPS = ("model", "method", "system")
# These would come out differently in the worker.
VOLATILE = re.compile(r"\$\{(?:now|hydra):[^${}]*\}")

Sections = dict[str, Any]


class Composer:
    def __init__(self, session: HydraSession) -> None:
        self.session = session

    def expand(self, command: str, words: Sequence[Word], multirun: bool) -> list[list[Word]]:
        """One list of words per job. For `tune`, ranges stay whole."""
        words = last_of_each([*map(parse, COMMAND_DEFAULTS.get(command, ())), *words])
        self._check(words)
        multirun |= self._hydra_node(words).mode == RunMode.MULTIRUN
        jobs = []
        for job in self._product(command, words, multirun):
            typed = {word.key for word in job}
            listed = [word for word in self.sweeper_params(job) if word.key not in typed]
            # As under Hydra, they count only in a multirun.
            wanted = listed if multirun or command == "tune" else []
            jobs += self._product(command, [*job, *wanted], multirun)
            _require_few(len(jobs))
        return jobs

    def compose(
        self, command: str, words: Sequence[Word], beneath: Sections | None = None, number: int = 0
    ) -> DictConfig:
        """The config of job `number`. `beneath` replaces whole sections before the words apply."""
        ranges = [word for word in words if word.is_sweep]
        if ranges and "study.space" in (word.key for word in words):
            raise InputError(
                f"{ranges[0].typed}: give ranges either as overrides or in study.space"
            )
        fixed = [word for word in words if not word.is_sweep]
        composed = self.with_hydra(words)
        config = OmegaConf.masked_copy(composed, [str(key) for key in composed if key != "hydra"])
        OmegaConf.set_struct(config, True)
        with open_dict(config):
            for key, values in (beneath or {}).items():
                OmegaConf.update(config, key, values, merge=False, force_add=True)
        config.command = command
        for word in fixed:
            if not self._is_structural(word, words):
                editing.apply(config, word)
        if ranges:
            config.study.space = as_typed(ranges)
        _pin(config, composed, number)
        return config

    def variants(
        self, config: DictConfig, words: Sequence[Word], beneath: Sections | None, number: int
    ) -> Iterator[dict[str, Any]]:
        """For `tune`, so that a worker never has to compose."""
        space = read_words(checked_value(tuple[str, ...], config.study.space, "study.space"))[0]
        groups = [word for word in space if word.is_sweep and self.is_group(word, words)]
        axes = [word.choices(self.session.options(word.key, words)) for word in groups]
        _require_few(math.prod(map(len, axes)))
        for chosen in product(*axes) if groups else ():
            variant = self.compose("tune", last_of_each([*words, *chosen]), beneath, number)
            values = {word.key: word.value for word in chosen}
            yield {"values": values, "config": editing.plain(variant)}

    def with_hydra(self, words: Sequence[Word]) -> DictConfig:
        """The choice of groups, with the `hydra` node and none of the other words."""
        structure = [w for w in self._first_choices(words) if self._is_structural(w, words)]
        return self.session.compose(structure)

    def is_group(self, word: Word, words: Sequence[Word] = ()) -> bool:
        return not isinstance(word.value, dict) and bool(self.session.options(word.key, words))

    def sweeper_params(self, words: Sequence[Word]) -> list[Word]:
        params = self._hydra_node(words).sweeper.get("params")
        listed = editing.plain(params).items() if params else ()
        return read_words(f"{key}={_as_override(value)}" for key, value in listed)[0]

    def _hydra_node(self, words: Sequence[Word]) -> DictConfig:
        return self.with_hydra(words).hydra

    def _first_choices(self, words: Sequence[Word]) -> list[Word]:
        """Plugins are loaded on the way, since they add to the groups."""
        structure = [word for word in words if self._is_structural(word, words)]
        self._offer_registered(words, structure)
        return [word.choices(self.session.options(word.key, words))[0] for word in structure]

    def _offer_registered(self, words: Sequence[Word], structure: Sequence[Word]) -> None:
        if typed := next((word for word in words if word.key == "plugins"), None):
            lists = [choice.value for choice in typed.choices()]
        else:
            others = (word for word in structure if word.key not in REGISTERED_GROUPS)
            first = [word.choices(self.session.options(word.key, words))[0] for word in others]
            lists = [self.session.compose(first).plugins]
        for names in lists:
            load_plugins(checked_value(tuple[str, ...], names, "plugins"))
        for group, name, node in registered_choices():
            self.session.offer(group, name, node)

    def _product(self, command: str, words: Sequence[Word], multirun: bool) -> list[list[Word]]:
        axes = []
        for word in words:
            # With -m, a plain A,B sweeps whole studies.
            searched = command == "tune" and not (multirun and word.is_plain_list)
            options = self.session.options(word.key, words) or None
            axes.append([word] if searched else word.choices(options))
            if len(axes[-1]) > 1 and not multirun:
                raise InputError(
                    f"{word.typed} has several values: add -m to sweep, or write [a,b] for a list"
                )
        _require_few(math.prod(map(len, axes)))
        return [list(job) for job in product(*axes)]

    def _check(self, words: Sequence[Word]) -> None:
        for word in words:
            if word.key == "command":
                raise InputError("command is the first word of the line, not a setting")
            needed = word.key in NEVER_EMPTY or self.is_group(word, words)
            if word.mark != "~" and word.text in ("", "null") and needed:
                raise InputError(f"{word.key} needs a value")

    def _is_structural(self, word: Word, words: Sequence[Word]) -> bool:
        return word.is_for_hydra or self.is_group(word, words)


def _require_few(jobs: int) -> None:
    if jobs > MAX_JOBS:
        raise InputError(f"this sweep has more than the limit of {MAX_JOBS:,} jobs")


def _as_override(value: Any) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_as_override, value))}]"
    return "null" if value is None else str(value)


def _pin(config: DictConfig, composed: DictConfig, number: int) -> None:
    """Resolve the time and Hydra's own values now, once for this job."""
    values = leaves(editing.plain(config))
    volatile = {key: value for key, value in values if VOLATILE.search(str(value))}
    if not volatile:
        return
    whole = copy.deepcopy(composed)
    whole.hydra.job.num = whole.hydra.job.id = number
    running = HydraConfig.instance()
    outer = running.cfg
    running.set_config(whole)

    def resolve(text: str) -> Any:
        with open_dict(whole):
            whole.pinned = text
        return whole.pinned

    def pinned(value: Any) -> Any:
        if isinstance(value, list):
            return [pinned(item) for item in value]
        if not isinstance(value, str):
            return value
        if VOLATILE.fullmatch(value):
            return resolve(value)
        return VOLATILE.sub(lambda found: str(resolve(found[0])), value)

    try:
        for key, value in volatile.items():
            OmegaConf.update(config, key, pinned(value), merge=False)
    except OmegaConfBaseException as error:
        raise InputError(f"{key}: {str(error).splitlines()[0]}") from None
    finally:
        running.cfg = outer
