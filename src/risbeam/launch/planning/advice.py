"""The checks of a job's keys against each other and its files, and what a user should hear."""

import logging
from collections.abc import Sequence

from risbeam.config.composer import Composer
from risbeam.config.job_config import JobConfig
from risbeam.config.unread import (
    HARMLESS,
    SCHEDULE_KEYS,
    searched_keys,
    switched_off,
    unknown_keys,
    unread_by,
)
from risbeam.errors import InputError
from risbeam.files.gains import check_gains
from risbeam.files.surface_table import describe_states
from risbeam.keys.placement import leaves, within
from risbeam.keys.validation import did_you_mean
from risbeam.launch.messages import log
from risbeam.launch.planning.command_lines import CommandLine
from risbeam.launch.request import Request
from risbeam.physics.scenarios.registered import RegisteredScenario, is_site
from risbeam.physics.scenarios.site import Site
from risbeam.training.imitation import TEACHING_KEYS

ASSUMED_ORDER = (
    "The file's elements are taken to run along the rows; for MATLAB's and Sionna's order, down "
    "the columns, add file.element_order=columns to this command"
)
SITE_UNITS = "check system.carrier_ghz, the places in metres, the losses and system.power_dbm"

# Keys that count only beside another: that key, and the words for where it is missing.
NEEDS = {
    TEACHING_KEYS: ("imitation.method", " without imitation.method"),
    ("energy",): ("objective", " without objective=energy_efficiency"),
    SCHEDULE_KEYS: ("scheduler", " with this scheduler"),
}


class Advice:
    """A typed key that would do nothing is refused, since the result would pass for its own."""

    def __init__(self, request: Request, composer: Composer, lines: Sequence[CommandLine]) -> None:
        self.composer = composer
        self.jobs = len(lines)
        # A sweep file's shared keys are meant for whichever of its jobs read them.
        self.one_command = request.command != "sweep"
        self.notes: dict[str, int] = {}
        texts: dict[str, set[str]] = {}
        for line in lines:
            for key, text in {each.key: each.text for each in line.overrides}.items():
                texts.setdefault(key, set()).add(text)
        self.swept = [key for key, seen in texts.items() if len(seen) > 1]

    def warn(self, text: str) -> None:
        self.notes[text] = logging.WARNING

    def tell(self, *lines: str) -> None:
        self.notes |= dict.fromkeys(lines, logging.INFO)

    def consider(self, line: CommandLine, config: JobConfig) -> None:
        typed = [override.key for override in line.overrides]
        if strays := unknown_keys(config, self.composer.with_hydra(line.overrides).hydra):
            real = [key for key, _ in leaves(config.config) if key not in strays]
            for key in strays:
                # One that resembles no real key is a label of the user's own.
                hint = did_you_mean(key, real)
                label = not hint and key.partition(".")[0] not in {k.split(".")[0] for k in real}
                self._idle(key, f"nothing reads {key}{hint}", harmless=label)
        if any(each.key not in typed for each in self.composer.sweeper_params(line.overrides)):
            self.warn("hydra.sweeper.params count only with -m, or with hydra.mode=MULTIRUN")
        if "seed" in searched_keys(config):
            self.warn(
                "searching over a seed only finds the luckiest run; to average each trial over "
                "seeds, use study.seeds=[0,1,2]"
            )
        site = _site_of(config)
        if self.one_command:
            self._consider_unread(typed, config)
            self._consider_switches(line, config, site)
        self._consider_channels(typed, config, site)
        self.tell(*describe_states(config.surface_keys))
        if config.link.csi.random_truths and config.link.objective.aim != "wsr":
            name = config.link.objective.name
            self.tell(f"With csi.eta > 0, objective={name} is on expected rates.")

    def give(self, distinct: int | None = None) -> None:
        for note, level in self.notes.items():
            log.log(level, "%s", note)
        if self.one_command and distinct is not None and distinct < self.jobs:
            log.info("These %d jobs are only %d different pieces of work.", self.jobs, distinct)

    def _idle(self, key: str, text: str, harmless: bool = False) -> None:
        if within(key, *self.swept):
            raise InputError(f"sweeping {key} would only repeat one job: {text}")
        if not harmless:
            raise InputError(f"{text}; leave {key} out" if "?" not in text else text)
        self.warn(text)

    def _consider_unread(self, typed: Sequence[str], config: JobConfig) -> None:
        unread = unread_by(config)
        trains = "budget" not in unread
        for key in (key for key in typed if within(key, *unread)):
            needs = (each for keys, each in NEEDS.items() if within(key, *keys))
            switch, words = next(needs, (None, ""))
            # A method is commonly given its rival's whole line, budget and all.
            if switch in self.swept or (
                within(key, "budget") and not (trains or key in self.swept)
            ):
                continue
            if within(key, "method") and "solution" in typed:
                words = " with solution=FILE"
            if within(key, "model") and config.command == "evaluate":
                words = ", which tests a method, or a network that is given as checkpoint=PATH"
            harmless = within(key, *HARMLESS) and switch is None
            self._idle(key, f"{key} has no effect on `{config.command}`{words}", harmless)

    def _consider_switches(self, line: CommandLine, config: JobConfig, site: Site | None) -> None:
        typed = {override.key: override.value for override in line.overrides}
        varied = (*self.swept, *searched_keys(config))
        for keys, switches, words in switched_off(config, site):
            if any(within(switch, *varied) for switch in switches):
                continue  # Other jobs or trials may read them.
            for key in (key for key, _ in leaves(typed) if within(key, *keys)):
                # Of a section that is swept as a whole, the other keys may well count.
                if key in typed or not within(key, *self.swept):
                    self._idle(key, f"{key} has no effect {words}")

    def _consider_channels(
        self, typed: Sequence[str], config: JobConfig, site: Site | None
    ) -> None:
        file = config.channel_file
        order_matters = config.link.surface.grouped or config.value("checkpoint")
        has_file = file or config.value("measurements")
        if has_file and order_matters and not config.value("file.element_order"):
            self.tell(ASSUMED_ORDER)
        if file:
            file.check_gains(config.link, config.stated)
            self.tell(*file.describe(config.link))
            if config.command == "evaluate" and config.case.source.identity()["held_out"]:
                self.tell("Only the file's test part is scored.")
            for name, held in file.shape.sizes.items():
                if (key := f"system.{name}") in typed and config.value(key) != held:
                    asked, has = (str(value).lower() for value in (config.value(key), held))
                    self._idle(key, f"{key}={asked} cannot be, as the file of channels has {has}")
        elif config.command not in ("board", "estimate", "trace", "export") and isinstance(
            drawn := config.scenario, RegisteredScenario
        ):
            subject, remedy = f"scenario {drawn.name!r}", SITE_UNITS if site else None
            check_gains(drawn.specimen, config.link, config.stated, subject, remedy)


def _site_of(config: JobConfig) -> Site | None:
    """Unless a file takes its place."""
    has_file = config.value("channels") or config.command in ("board", "estimate")
    is_drawn = not has_file and is_site(config.value("system").get("name"))
    return config.scenario.site if is_drawn else None
