"""From overrides to each job's config."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from risbeam.config import editing
from risbeam.config.commands import TRAINING_KEYS
from risbeam.config.editing import Sections
from risbeam.config.hydra_session import Composed, HydraSession
from risbeam.config.overrides import (
    MAX_JOBS,
    Override,
    as_typed,
    last_of_each,
    parse,
    read_overrides,
)
from risbeam.config.registered import REGISTERED_GROUPS, registered_choices
from risbeam.errors import InputError
from risbeam.extensions.plugins import load_plugins
from risbeam.keys.placement import Config, leaves, within
from risbeam.keys.validation import checked_value
from risbeam.locations import CONF

COMMAND_DEFAULTS = {"calibrate": ["model=idqnn"]}
UNUSED_GROUP = {"evaluate": "model"} | dict.fromkeys(("train", "search-c", "calibrate"), "method")
NEVER_EMPTY = ("store", "tracking.experiment")
# These would come out differently each time that they are resolved.
VOLATILE = re.compile(r"\$\{(?:now|hydra):[^${}]*\}")


@dataclass(frozen=True)
class CommandLine:
    """What job `number` of a launch is composed from. `part` is the sweep file that lists it.

    `beneath` replaces sections of the config before the overrides apply. In a sweep file, `own`
    are the keys that stand on its line, and `shared` those that only the file's `shared` gives it.
    """

    command: str
    overrides: list[Override]
    part: str = ""
    beneath: Sections | None = None
    number: int = 0
    own: tuple[str, ...] = ()
    shared: tuple[str, ...] = ()


class Composer:
    """Hydra composes each choice of groups once. All other overrides are applied to a copy."""

    def __init__(self, session: HydraSession) -> None:
        self.session = session
        self._known: dict[tuple[Override, ...], Composed] = {}

    def expand(
        self, command: str, overrides: Sequence[Override], multirun: bool
    ) -> list[list[Override]]:
        """One list of overrides per job. For `tune`, ranges stay whole."""
        if all(each.key != "from_study" for each in overrides):  # Else they go beneath its keys.
            overrides = [*map(parse, COMMAND_DEFAULTS.get(command, ())), *overrides]
        overrides = last_of_each(overrides)
        self._check(overrides)
        multirun |= self.with_hydra(overrides).hydra["mode"] == RunMode.MULTIRUN
        jobs = []
        for job in self._product(command, overrides, multirun):
            typed = {override.key for override in job}
            listed = [
                override for override in self.sweeper_params(job) if override.key not in typed
            ]
            # As under Hydra, they count only in a multirun.
            wanted = listed if multirun or command == "tune" else []
            jobs += self._product(command, [*job, *wanted], multirun)
            _require_few(len(jobs))
        lines = self.fitted([CommandLine(command, job) for job in jobs])
        return [line.overrides for line in lines]

    def fitted(self, lines: Sequence[CommandLine]) -> Iterator[CommandLine]:
        """Each without the keys of other jobs' choices, unless it then repeats an earlier one.

        So `csi=perfect,pilots csi.pilots=8,16` is three jobs. A line keeps its `own` keys.
        """
        pairs = [(line, self.with_hydra(line.overrides).job) for line in lines]
        distinct = {(line.command, id(config)): config for line, config in pairs}
        read = [c | {UNUSED_GROUP.get(command, ""): None} for (command, _), c in distinct.items()]
        keys = {override.key for line in lines for override in line.overrides}
        most = {key: max(editing.depth_of(config, key) for config in read) for key in keys}
        seen = set()
        for line, config in pairs:
            kept = [
                each
                for each in line.overrides
                if each.key in line.own
                or not _lacks(config, each, most[each.key], line.overrides)
                or self._is_structural(each, line.overrides)
            ]
            words = (line.command, line.part, line.own, *as_typed(kept))
            if kept == line.overrides or words not in seen:
                yield replace(line, overrides=kept)
            seen.add(words)

    def compose(self, command: str, overrides: Sequence[Override]) -> Sections:
        return self.config_of(CommandLine(command, [*overrides]))

    def config_of(self, line: CommandLine) -> Sections:
        command, overrides = line.command, line.overrides
        ranges = [override for override in overrides if override.is_sweep]
        if ranges and "study.space" in (override.key for override in overrides):
            raise InputError(
                f"{ranges[0].typed}: give ranges either as overrides or in study.space"
            )
        composed = self.with_hydra(overrides)
        config = editing.copy_of(composed.job | (line.beneath or {}) | {"command": command})
        for override in overrides:
            if not (override.is_sweep or self._is_structural(override, overrides)):
                editing.apply(config, override)
        if ranges:
            config["study"]["space"] = as_typed(ranges)
        if command == "tune" and _names_a_method_alone(overrides, config):
            config["study"]["of_method"] = True
        if not VOLATILE.search(repr(config)):
            return config
        return _pinned(config, composed.whole(config, as_typed(overrides), line.number))

    def variants(self, line: CommandLine, config: Sections) -> list[dict[str, Any]]:
        """For `tune`, a config for each choice of searched groups, so that no worker composes."""
        if line.command != "tune":
            return []
        space = search_space(config)
        groups = [each for each in space if each.is_sweep and self.is_group(each, line.overrides)]
        axes = [each.choices(self.session.options(each.key, line.overrides)) for each in groups]
        _require_few(math.prod(map(len, axes)))
        variants = []
        for chosen in product(*axes) if groups else ():
            tree = self.config_of(replace(line, overrides=last_of_each([*line.overrides, *chosen])))
            values = {override.key: override.value for override in chosen}
            variants.append({"values": values, "config": tree | {"note": config["note"]}})
        return variants

    def changes(self, line: CommandLine) -> Config:
        """What the user's own groups, such as `experiment`, set: choices of groups, and keys."""
        groups = [o.key for o in line.overrides if self.is_group(o, line.overrides)]
        if all((CONF / group).is_dir() or group.startswith("hydra/") for group in groups):
            return {}
        own, plain = self.with_hydra(line.overrides), self.session.compose([])
        chosen = dict(own.choices.items() - plain.choices.items())
        usual = dict(leaves(plain.job))
        keys = {key: value for key, value in leaves(own.job) if value != usual.get(key)}
        return chosen | {key: value for key, value in keys.items() if not within(key, *chosen)}

    def with_hydra(self, overrides: Sequence[Override]) -> Composed:
        """The choice of groups, with the `hydra` node and none of the other overrides."""
        chosen = tuple(
            o for o in overrides if o.key == "plugins" or self._is_structural(o, overrides)
        )
        if chosen not in self._known:
            self._known[chosen] = self.session.compose(self._first_choices(chosen))
        return self._known[chosen]

    def is_group(self, override: Override, overrides: Sequence[Override] = ()) -> bool:
        return bool(self.session.options(override.key, overrides)) and not override.is_mapping

    def for_hydra(self, overrides: Sequence[Override]) -> list[str]:
        """A job's overrides, for where Hydra composes for itself. They are checked already."""
        values = [
            each.spelled if each.mark == "~" else "++" + each.spelled.lstrip("+")
            for each in overrides
            if not (each.is_sweep or self._is_structural(each, overrides))
        ]
        return self.session.spelled(self._first_choices(overrides)) + values

    def sweeper_params(self, overrides: Sequence[Override]) -> list[Override]:
        listed = (self.with_hydra(overrides).hydra["sweeper"].get("params") or {}).items()
        return read_overrides(f"{key}={_as_override(value)}" for key, value in listed)[0]

    def _first_choices(self, overrides: Sequence[Override]) -> list[Override]:
        """Plugins are loaded on the way, since they add to the groups."""
        options = partial(self.session.options, overrides=overrides)
        structure = [override for override in overrides if self._is_structural(override, overrides)]
        if typed := next((override for override in overrides if override.key == "plugins"), None):
            lists = [choice.value for choice in typed.choices()]
        else:
            # A YAML may list them, and a choice that they register is not known yet.
            first = (override.choices(options(override.key))[0] for override in structure)
            known = [o for o in first if o.key not in REGISTERED_GROUPS or o.text in options(o.key)]
            job = self.session.compose(known).job
            names = job["plugins"]
            lists = [names if editing.is_literal(names) else editing.as_omegaconf(job).plugins]
        for names in lists:
            load_plugins(checked_value(tuple[str, ...], names, "plugins"))
        for group, name, node in registered_choices():
            self.session.offer(group, name, node)
        return [override.choices(options(override.key))[0] for override in structure]

    def _product(
        self, command: str, overrides: Sequence[Override], multirun: bool
    ) -> list[list[Override]]:
        axes = []
        for override in overrides:
            # With -m, a plain A,B sweeps whole studies.
            searched = command == "tune" and not (multirun and override.is_plain_list)
            options = self.session.options(override.key, overrides) or None
            axes.append([override] if searched else override.choices(options))
            if len(axes[-1]) > 1 and not multirun:
                raise InputError(
                    f"{override.typed} has several values: add -m to sweep, "
                    "or write [a,b] for a list"
                )
        _require_few(math.prod(map(len, axes)))
        return [list(job) for job in product(*axes)]

    def _check(self, overrides: Sequence[Override]) -> None:
        for override in overrides:
            if override.key == "command":
                raise InputError("command is the first word of the line, not a setting")
            needed = override.key in NEVER_EMPTY or self.is_group(override, overrides)
            if override.mark != "~" and override.text in ("", "null") and needed:
                raise InputError(f"{override.key} needs a value")

    def _is_structural(self, override: Override, overrides: Sequence[Override]) -> bool:
        return override.is_for_hydra or self.is_group(override, overrides)


def search_space(config: Sections) -> list[Override]:
    """The ranges that `tune` draws from."""
    listed = editing.resolved(config)["study"].get("space")
    return read_overrides(checked_value(tuple[str, ...], listed, "study.space"))[0]


def _lacks(config: Sections, override: Override, most: int, job: Sequence[Override]) -> bool:
    """Whether the key has no place in this job's config, while another has `most` of its words."""
    depth, group = editing.depth_of(config, override.key), override.key.partition(".")[0]
    if depth >= most or (override.mark.startswith("+") and depth >= override.key.count(".")):
        return False
    if choice := next((each for each in job if each.key == group), None):
        return not choice.is_sweep
    # A checkpoint or a file may bring a choice of its own, which is not known yet.
    sources = ("checkpoint", "init", *["channels", "solution"] * (group == "surface"))
    sources += ("from_study",) * (group == "model")
    return not any(each.key in sources for each in job)


def _names_a_method_alone(overrides: Sequence[Override], config: Sections) -> bool:
    """As in `tune method=bcd csi=pilots csi.pilots=range(...)`, which needs no network."""
    typed = {override.key.partition(".")[0] for override in overrides}
    trains = "model" in typed or any(within(o.key, *TRAINING_KEYS) for o in search_space(config))
    return "method" in typed and not trains


def _require_few(jobs: int) -> None:
    if jobs > MAX_JOBS:
        raise InputError(f"this sweep has more than the limit of {MAX_JOBS:,} jobs")


def _as_override(value: Any) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_as_override, value))}]"
    return "null" if value is None else str(value)


def _pinned(config: Sections, whole: DictConfig) -> Sections:
    """Resolve the time and Hydra's own values now, once for this job."""

    def resolve(text: str) -> Any:
        whole.pinned = text
        return whole.pinned

    def pinned(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: pinned(item) for key, item in value.items()}
        if isinstance(value, list):
            return [pinned(item) for item in value]
        if not isinstance(value, str):
            return value
        if VOLATILE.fullmatch(value):
            return resolve(value)
        return VOLATILE.sub(lambda found: str(resolve(found[0])), value)

    HydraConfig.instance().set_config(whole)
    try:
        return {key: pinned(value) for key, value in config.items()}
    except OmegaConfBaseException as error:
        raise InputError(f"${{now:...}} or ${{hydra:...}}: {str(error).splitlines()[0]}") from None
