"""From overrides to each job's config."""

import math
import re
from collections.abc import Collection, Iterator, Sequence
from itertools import product
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from risbeam.config import editing
from risbeam.config.editing import Sections
from risbeam.config.hydra_session import Composed, HydraSession
from risbeam.config.overrides import (
    MAX_JOBS,
    TEXT_KEYS,
    Override,
    as_typed,
    last_of_each,
    parse,
    read_overrides,
)
from risbeam.config.registered import REGISTERED_GROUPS, registered_choices
from risbeam.errors import InputError
from risbeam.extensions.plugins import load_plugins
from risbeam.keys.validation import checked_value

COMMAND_DEFAULTS = {"calibrate": ["model=idqnn"]}
UNUSED_GROUP = {"evaluate": "model"} | dict.fromkeys(("train", "search-c", "calibrate"), "method")
NEVER_EMPTY = ("store", "tracking.experiment")
# These would come out differently each time that they are resolved.
VOLATILE = re.compile(r"\$\{(?:now|hydra):[^${}]*\}")


class Composer:
    """Hydra composes each choice of groups once. All other overrides are applied to a copy."""

    def __init__(self, session: HydraSession) -> None:
        self.session = session

    def expand(
        self, command: str, overrides: Sequence[Override], multirun: bool
    ) -> list[list[Override]]:
        """One list of overrides per job. For `tune`, ranges stay whole."""
        overrides = last_of_each([*map(parse, COMMAND_DEFAULTS.get(command, ())), *overrides])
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
        return [job for job in self.fitted([command] * len(jobs), jobs) if job is not None]

    def fitted(
        self,
        commands: Sequence[str],
        jobs: Sequence[list[Override]],
        own: Sequence[Collection[str]] = (),
    ) -> Iterator[list[Override] | None]:
        """Each job without the keys of other jobs' choices; None if it then repeats an earlier one.

        So `csi=perfect,pilots csi.pilots=8,16` is three jobs. A job keeps its `own` keys.
        """
        groups = [tuple(o for o in job if self._is_structural(o, job)) for job in jobs]
        examples = dict(zip(groups, jobs, strict=True))
        configs = {chosen: self.with_hydra(job).job for chosen, job in examples.items()}
        keys = {override.key for job in jobs for override in job}
        read = [
            configs[chosen] | {UNUSED_GROUP.get(command, ""): None}
            for command, chosen in set(zip(commands, groups, strict=True))
        ]
        most = {key: max(editing.depth_of(config, key) for config in read) for key in keys}
        seen = set()
        for number, (job, chosen) in enumerate(zip(jobs, groups, strict=True)):
            kept = [
                override
                for override in job
                if override in chosen
                or (own and override.key in own[number])
                or not _lacks(configs[chosen], override, most[override.key], job)
            ]
            line = (commands[number], *as_typed(kept), *(own[number] if own else ()))
            yield None if len(kept) < len(job) and line in seen else kept
            seen.add(line)

    def compose(
        self,
        command: str,
        overrides: Sequence[Override],
        beneath: Sections | None = None,
        number: int = 0,
    ) -> Sections:
        """The config of job `number`. `beneath` replaces sections before the overrides apply."""
        ranges = [override for override in overrides if override.is_sweep]
        if ranges and "study.space" in (override.key for override in overrides):
            raise InputError(
                f"{ranges[0].typed}: give ranges either as overrides or in study.space"
            )
        fixed = [override for override in overrides if not override.is_sweep]
        composed = self.with_hydra(overrides)
        config = editing.copy_of(composed.job | (beneath or {}) | {"command": command})
        for override in fixed:
            if not self._is_structural(override, overrides):
                editing.apply(config, override)
        _require_text(config)
        if ranges:
            config["study"]["space"] = as_typed(ranges)
        if command == "tune" and _names_a_method_alone(overrides, config):
            config["study"]["of_method"] = True
        if editing.is_literal(config) or not VOLATILE.search(repr(config)):
            return config
        return _pinned(config, composed.whole(config, as_typed(overrides), number))

    def variants(
        self,
        listed: Sequence[str],
        overrides: Sequence[Override],
        beneath: Sections | None,
        number: int,
    ) -> Iterator[dict[str, Any]]:
        """For `tune`, so that a worker never has to compose. `listed` is its `study.space`."""
        space = read_overrides(listed)[0]
        groups = [
            override
            for override in space
            if override.is_sweep and self.is_group(override, overrides)
        ]
        axes = [
            override.choices(self.session.options(override.key, overrides)) for override in groups
        ]
        _require_few(math.prod(map(len, axes)))
        for chosen in product(*axes) if groups else ():
            variant = self.compose("tune", last_of_each([*overrides, *chosen]), beneath, number)
            values = {override.key: override.value for override in chosen}
            yield {"values": values, "config": variant}

    def with_hydra(self, overrides: Sequence[Override]) -> Composed:
        """The choice of groups, with the `hydra` node and none of the other overrides."""
        return self.session.compose(self._first_choices(overrides))

    def is_group(self, override: Override, overrides: Sequence[Override] = ()) -> bool:
        return not override.is_mapping and bool(self.session.options(override.key, overrides))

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
        structure = [override for override in overrides if self._is_structural(override, overrides)]
        self._offer_registered(overrides, structure)
        return [
            override.choices(self.session.options(override.key, overrides))[0]
            for override in structure
        ]

    def _offer_registered(
        self, overrides: Sequence[Override], structure: Sequence[Override]
    ) -> None:
        if typed := next((override for override in overrides if override.key == "plugins"), None):
            lists = [choice.value for choice in typed.choices()]
        else:
            first = []
            for override in structure:
                options = self.session.options(override.key, overrides)
                chosen = override.choices(options)[0]
                if override.key not in REGISTERED_GROUPS or chosen.text in options:
                    first.append(chosen)
            job = self.session.compose(first).job
            names = job["plugins"]
            lists = [names if editing.is_literal(names) else editing.as_omegaconf(job).plugins]
        for names in lists:
            load_plugins(checked_value(tuple[str, ...], names, "plugins"))
        for group, name, node in registered_choices():
            self.session.offer(group, name, node)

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


def _lacks(config: Sections, override: Override, most: int, job: Sequence[Override]) -> bool:
    """Whether the key has no place in this job's config, while another has `most` of its words."""
    depth, group = editing.depth_of(config, override.key), override.key.partition(".")[0]
    if depth >= most or (override.mark.startswith("+") and depth >= override.key.count(".")):
        return False
    if choice := next((each for each in job if each.key == group), None):
        return not choice.is_sweep
    # A checkpoint or a file may bring a choice of its own, which is not known yet.
    sources = ("checkpoint", "init", *["channels", "solution"] * (group == "surface"))
    return not any(each.key in sources for each in job)


def _require_text(config: Sections) -> None:
    """In a YAML or a mapping, 2025_03 and 1.10 have become other numbers before we see them."""
    for key in TEXT_KEYS:
        section, _, name = key.rpartition(".")
        holder = config.get(section) if section else config
        value = holder.get(name) if isinstance(holder, dict) else None
        if isinstance(value, int | float) and not isinstance(value, bool):
            raise InputError(f"{key} is text, and was read as the number {value}; put it in quotes")


def _names_a_method_alone(overrides: Sequence[Override], config: Sections) -> bool:
    """As in `tune csi=pilots method=bcd csi.pilots=range(...)`, which needs no network."""
    keys = {override.key.partition(".")[0] for override in overrides}
    return "method" in keys and "model" not in keys and "name" in config["csi"]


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
