"""The checks of a job's keys against each other and its files, and what a user should hear."""

import logging
from collections.abc import Sequence

from risbeam.config.composer import CommandLine, Composer
from risbeam.config.job_config import JobConfig, OpenFiles
from risbeam.config.precedence import compose_job
from risbeam.config.unread import idle_keys, unknown_keys
from risbeam.errors import InputError
from risbeam.files.gains import check_gains
from risbeam.files.surface_table import describe_states
from risbeam.keys.placement import leaves, within
from risbeam.keys.validation import did_you_mean
from risbeam.launch.messages import log
from risbeam.launch.planning.command_lines import command_lines
from risbeam.launch.planning.from_study import names_a_study
from risbeam.launch.request import Request
from risbeam.physics.scenarios.registered import RegisteredScenario

ASSUMED_ORDER = (
    "The file's elements are taken to run along the rows; for MATLAB's and Sionna's order, down "
    "the columns, add file.element_order=columns to this command"
)
SITE_UNITS = "check system.carrier_ghz, the places in metres, the losses and system.power_dbm"
# Nobody takes a result for that of these keys, so a command that ignores them only warns.
HARMLESS = (
    *("budget", "optimizer", "scheduler", "callbacks", "device", "csi.draws", "sample", "archive"),
    *("study.name", "study.timeout"),
)


def checked_configs(request: Request, composer: Composer, files: OpenFiles) -> list[JobConfig]:
    """For the commands that build no job."""
    lines = command_lines(request, composer)
    advice, configs = Advice(composer, lines), []
    for line in lines:
        if names_a_study(line, composer):
            raise InputError(f"from_study has no effect on `{line.command}`; leave from_study out")
        configs.append(compose_job(composer, line, files)[0])
        advice.consider(line, configs[-1])
    advice.give()
    return configs


class Advice:
    """A typed key that would do nothing is refused, since the result would pass for its own."""

    def __init__(self, composer: Composer, lines: Sequence[CommandLine]) -> None:
        self.composer = composer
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
        if "seed" in config.searched:
            self.warn(
                "searching over a seed only finds the luckiest run; to average each trial over "
                "seeds, use study.seeds=[0,1,2]"
            )
        self._consider_idle_keys(line, config)
        self._consider_channels(typed, config)
        self.tell(*describe_states(config.surface_keys, config.link.subcarriers))
        if config.link.csi.random_truths and config.link.objective.aim != "wsr":
            name = config.link.objective.name
            self.tell(f"With csi.eta > 0, objective={name} is on expected rates.")

    def give(self) -> None:
        for note, level in self.notes.items():
            log.log(level, "%s", note)

    def _idle(self, key: str, text: str, harmless: bool = False) -> None:
        if within(key, *self.swept):
            raise InputError(f"sweeping {key} would only repeat one job: {text}")
        if not harmless:
            raise InputError(f"{text}; leave {key} out" if "?" not in text else text)
        self.warn(text)

    def _consider_idle_keys(self, line: CommandLine, config: JobConfig) -> None:
        typed = {override.key: override.value for override in line.overrides}
        if line.part:  # A sweep file's shared keys are meant for whichever jobs read them.
            typed = {k: v for k, v in typed.items() if k in line.own and not within(k, *HARMLESS)}
        # Of a section that is swept as a whole, the other keys may well count.
        typed |= {key: value for key, value in leaves(typed) if not within(key, *self.swept)}
        for keys, switches, words in idle_keys(config):
            if any(within(switch, *self.swept, *config.searched) for switch in switches):
                continue  # Other jobs or trials may read them.
            if "budget" in keys:  # A method is commonly given its rival's whole line.
                typed = {
                    k: v for k, v in typed.items() if k in self.swept or not within(k, "budget")
                }
            for key in (key for key in typed if within(key, *keys)):
                harmless = within(key, *HARMLESS) and not switches
                self._idle(key, f"{key} has no effect {words}", harmless)

    def _consider_channels(self, typed: Sequence[str], config: JobConfig) -> None:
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
            users = {"users": config.link.users(file.shape.users)}
            for name, held in (file.shape.sizes | users).items():
                if (key := f"system.{name}") in typed and config.value(key) != held:
                    asked, has = (str(value).lower() for value in (config.value(key), held))
                    self._idle(key, f"{key}={asked} cannot be, as the file of channels has {has}")
        elif config.command not in ("board", "estimate", "trace", "export") and isinstance(
            drawn := config.scenario, RegisteredScenario
        ):
            subject, remedy = f"scenario {drawn.name!r}", SITE_UNITS if config.site else None
            check_gains(drawn.specimen, config.link, config.stated, subject, remedy)
