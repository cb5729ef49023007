"""From overrides to each job's config."""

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
from risbeam.config.editing import Sections
from risbeam.config.hydra_session import Composed, HydraSession
from risbeam.config.misplaced import why_misplaced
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
from risbeam.keys.placement import leaves
from risbeam.keys.validation import checked_value

COMMAND_DEFAULTS = {"calibrate": ["model=idqnn"]}
NEVER_EMPTY = ("store", "tracking.experiment")
# These would come out differently in the worker.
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
        return jobs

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
                try:
                    editing.apply(config, override)
                except InputError as error:
                    raise (
                        why_misplaced(override, config, overrides, self.session) or error
                    ) from None
        if ranges:
            config["study"]["space"] = as_typed(ranges)
        if command == "tune" and _names_a_method_alone(overrides, config):
            config["study"]["of_method"] = True
        return config if editing.is_literal(config) else _pinned(config, composed.whole, number)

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
        return not isinstance(override.value, dict) and bool(
            self.session.options(override.key, overrides)
        )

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
            composed = self.session.compose(first)
            names = composed.job["plugins"]
            lists = [names if editing.is_literal(names) else composed.whole.plugins]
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


def _pinned(given: Sections, composed: DictConfig, number: int) -> Sections:
    """Resolve the time and Hydra's own values now, once for this job."""
    volatile = {key: value for key, value in leaves(given) if VOLATILE.search(str(value))}
    if not volatile:
        return given
    config = editing.as_omegaconf(given)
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
    return editing.plain(config)
