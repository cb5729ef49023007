"""What a user should hear before the jobs start, each thing once."""

import logging
from collections.abc import Sequence

from risbeam.config.composer import Composer
from risbeam.config.job_config import JobConfig
from risbeam.config.overrides import Override
from risbeam.config.unread import (
    SCHEDULE_KEYS,
    searched_keys,
    switched_off,
    unknown_keys,
    unread_by,
)
from risbeam.errors import InputError
from risbeam.files.snr import GainLevels
from risbeam.keys.placement import leaves, within
from risbeam.keys.validation import did_you_mean
from risbeam.launch.messages import log
from risbeam.launch.planning.command_lines import CommandLine
from risbeam.launch.request import Request
from risbeam.physics.channels import Shape
from risbeam.physics.scenarios.registered import RegisteredScenario, is_site
from risbeam.physics.scenarios.site import Site
from risbeam.physics.star import Star
from risbeam.training.imitation import TEACHING_KEYS

ASSUMED_ORDER = (
    "The file's elements are taken to run along the rows; for MATLAB's and Sionna's order, down "
    "the columns, add file.element_order=columns to this command"
)
SITE_UNITS = "check system.carrier_ghz, the places in metres, the losses and system.power_dbm"


class Advice:
    """A key that would do nothing is a warning, and is refused if the jobs sweep over it."""

    def __init__(self, request: Request, composer: Composer, lines: Sequence[CommandLine]) -> None:
        self.composer = composer
        self.jobs = len(lines)
        # A sweep file's shared keys are meant for whichever of its jobs read them.
        self.one_command = request.command != "sweep"
        self.notes: dict[str, int] = {}
        # For each file that is evaluated with split=all, whether its jobs hold a part out.
        self.held_out: dict[str, set[bool]] = {}
        texts: dict[str, set[str]] = {}
        for override in (override for line in lines for override in line.overrides):
            texts.setdefault(override.key, set()).add(override.text)
        self.swept = [key for key, seen in texts.items() if len(seen) > 1]

    def warn(self, text: str) -> None:
        self.notes[text] = logging.WARNING

    def tell(self, summary: Sequence[str], warnings: Sequence[str]) -> None:
        self.notes |= dict.fromkeys(summary, logging.INFO) | dict.fromkeys(
            warnings, logging.WARNING
        )

    def consider(self, line: CommandLine, config: JobConfig) -> None:
        hydra = self.composer.with_hydra(line.overrides).hydra
        if strays := unknown_keys(config.config, hydra):
            real = [key for key, _ in leaves(config.config) if key not in strays]
            for key in strays:
                self._idle(key, f"nothing reads {key}{did_you_mean(key, real)}")
        typed = [override.key for override in line.overrides]
        if any(
            override.key not in typed for override in self.composer.sweeper_params(line.overrides)
        ):
            self.warn("hydra.sweeper.params count only with -m, or with hydra.mode=MULTIRUN")
        if self.one_command:
            # A method is commonly given its rival's whole line, budget and all.
            unread = {*unread_by(config)}
            if "imitation.method" in self.swept:
                unread -= {*TEACHING_KEYS}
            if "objective" in self.swept:
                unread -= {"energy"}
            if "scheduler" in self.swept:
                unread -= {*SCHEDULE_KEYS}
            idle = (key for key in typed if within(key, *unread))
            unsaid = ("budget",) if "budget" in unread else ()
            for key in (key for key in idle if key in self.swept or not within(key, *unsaid)):
                beside = ""
                if within(key, "method") and "solution" in typed:
                    beside = " with solution=FILE"
                elif within(key, *unread & {*TEACHING_KEYS}):
                    beside = " without imitation.method"
                elif within(key, "energy"):
                    beside = " without objective=energy_efficiency"
                elif key in SCHEDULE_KEYS and not unsaid:
                    beside = " with this scheduler"
                self._idle(key, f"{key} has no effect on `{line.command}`{beside}")
        if {"seed", "data.seed"} & {*searched_keys(config)}:
            self.warn(
                "searching over a seed only finds the luckiest run; to average each trial over "
                "seeds, use study.seeds=[0,1,2]"
            )
        self._consider_link(config, typed)
        site = _site_of(config)
        if self.one_command:
            self._consider_switches(line, config, site)
        if site:
            # With a direct link, a user behind the surface is still served.
            unseen = site.unseen_users()
            self.tell(
                unseen if site.direct else [], site.warnings() + ([] if site.direct else unseen)
            )
        has_file = config.value("channels") or config.value("measurements")
        order_matters = config.link.surface.grouped or config.value("checkpoint")
        if has_file and order_matters and not config.value("file.element_order"):
            self.tell([ASSUMED_ORDER], [])
        if file := config.channel_file:
            self.tell(file.describe(config.link), file.warnings(config.link))
            if line.command == "evaluate":
                self._consider_split(config)
            self._compare_sizes(line.overrides, config, file.shape)
        elif line.command not in ("board", "estimate", "trace") and isinstance(
            drawn := config.scenario, RegisteredScenario
        ):
            links = drawn.specimen.named_tensors
            levels = GainLevels(list(links), drawn.shape.cascaded)
            levels.add([gains.numpy().astype(complex) for gains in links.values()])
            # A fault of the site explains its gains better than they do themselves.
            if not (site and site.warnings()):
                doubts = levels.warnings(config.link, SITE_UNITS if site else None)
                self.tell([], [f"scenario {drawn.name!r}: {doubt}" for doubt in doubts])

    def give(self, distinct: int | None = None) -> None:
        for note, level in self.notes.items():
            log.log(level, "%s", note)
        if self.one_command and distinct is not None and distinct < self.jobs:
            log.info("These %d jobs are only %d different pieces of work.", self.jobs, distinct)

    def _idle(self, key: str, text: str) -> None:
        if any(within(key, swept) for swept in self.swept):
            raise InputError(f"sweeping {key} would only repeat one job: {text}")
        self.warn(text)

    def _consider_link(self, config: JobConfig, typed: Sequence[str]) -> None:
        link = config.link
        if link.surface.name == "table" and "system.bits" in typed and self.one_command:
            self.warn("system.bits plays no part with surface=table")
        self.tell([], link.surface.warnings())
        nobody_behind = isinstance(link.kind, Star) and not link.kind.behind
        if nobody_behind and config.command not in ("board", "estimate"):
            remedy = "name them, as in surface.behind=[2]"
            if _site_of(config):
                remedy = "place them with system.each_user"
            self.warn(f"surface=star only reflects, as no users are behind it; {remedy}")
        if link.csi.random_truths and not link.objective.is_sum_rate:
            name = link.objective.name
            self.tell([f"With csi.eta > 0, objective={name} is on expected rates."], [])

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

    def _consider_split(self, config: JobConfig) -> None:
        holds_out = config.link.csi.holds_out_training
        if holds_out:
            self.tell(["With pilots, only the test split of the file is scored."], [])
        if config.value("split") == "all":
            seen = self.held_out.setdefault(config.value("channels"), set())
            seen.add(holds_out)
            if len(seen) > 1:
                self.warn(
                    "the jobs with pilots are scored on the file's test split, and the others on "
                    "all of it; to compare them on the same channels, add split=test"
                )

    def _compare_sizes(
        self, overrides: Sequence[Override], config: JobConfig, shape: Shape
    ) -> None:
        typed = {override.key for override in overrides}
        for name, held in shape._asdict().items():
            key = f"system.{name}"
            if key in typed and config.value(key) != held:
                asked, held = (str(value).lower() for value in (config.value(key), held))
                self._idle(key, f"{key}={asked} is ignored, as the file of channels has {held}")


def _site_of(config: JobConfig) -> Site | None:
    """Unless a file takes its place."""
    has_file = config.value("channels") or config.command in ("board", "estimate")
    return (
        None
        if has_file or not is_site(config.value("system").get("name"))
        else config.scenario.site
    )
