"""Keys that would be ignored in silence."""

import functools
import re
from collections.abc import Iterator
from typing import NamedTuple

import yaml

from risbeam.config.editing import Sections
from risbeam.config.job_config import JobConfig
from risbeam.config.overrides import parse
from risbeam.keys.placement import leaves, within
from risbeam.locations import CONF
from risbeam.physics.scenarios.site import LINKS, Site
from risbeam.training.imitation import TEACHING_KEYS
from risbeam.training.schedulers import BY_BUDGET

TRAINING_KEYS = (
    *("model", "budget", "optimizer", "scheduler", "callbacks", "imitation", "init"),
    *("device", "csi.draws"),
)
SCHEDULE_KEYS = tuple(
    f"budget.{key}" for key in ("schedule", "min_learning_rate", "decay_factor", "decay_patience")
)
_STUDY_ONLY = ("study.name", "study.seeds", "study.objective", "study.timeout")
_TUNE_ONLY: tuple[str, ...] = (
    "study.pruning",
    "study.pruner",
    "study.pruner_options",
    "study.space",
)
_TUNE_ONLY += ("study.enqueue",)
_NOT_TRAINING = ("method", "split", "solution", "sample")
# Keys that a user may well expect each command to read.
UNREAD = {
    "evaluate": (*TRAINING_KEYS, "train_at", "study", "sample"),
    "train": (*_NOT_TRAINING, *_STUDY_ONLY, *_TUNE_ONLY),
    "search-c": (*_NOT_TRAINING, *_TUNE_ONLY, "train_at", "model.c"),
    "calibrate": (*_NOT_TRAINING, *_TUNE_ONLY, "train_at", "study.sampler"),
    "tune": (*_NOT_TRAINING, "train_at"),
    "solve": ("init", "solution", "sample", "archive"),
    "tune a method": (*TRAINING_KEYS, "split", "solution", "train_at"),
}
# Nobody takes a result for that of these keys, so where they do nothing they are only a warning.
HARMLESS = (
    *("budget", "optimizer", "scheduler", "callbacks", "device", "csi.draws", "sample", "archive"),
    *("study.name", "study.timeout"),
)
# No dataclass holds these sections, so nothing else would notice a stray key in them.
_UNCHECKED = ("csi", "qos", "tracking", "train_at", "ui")


def searched_keys(config: JobConfig) -> list[str]:
    """The keys that `tune` draws."""
    space = config.value("study.space", tuple[str, ...]) if config.command == "tune" else ()
    return [parse(override).key for override in space]


def unread_by(config: JobConfig) -> tuple[str, ...]:
    """The keys and sections that have no effect on this job."""
    tunes_method = any(within(key, "method") for key in searched_keys(config))
    tunes_method |= bool(config.value("study").get("of_method"))
    unread = UNREAD.get("tune a method" if tunes_method else config.command, ())
    if not config.value("imitation.method") and "imitation.method" not in searched_keys(config):
        unread += TEACHING_KEYS
    if config.value("scheduler") != BY_BUDGET and "scheduler" not in searched_keys(config):
        unread += SCHEDULE_KEYS
    if config.link.objective.section != "energy" and "objective" not in searched_keys(config):
        unread += ("energy",)
    if config.command == "evaluate" and config.value("solution"):
        unread += ("method",)
    return unread


class SwitchedOff(NamedTuple):
    """`keys` do nothing, because of the values of the `switches`. `words` end the message."""

    keys: tuple[str, ...]
    switches: tuple[str, ...]
    words: str


def switched_off(config: JobConfig, site: Site | None) -> Iterator[SwitchedOff]:
    """Keys of the site and the surface that other keys leave without effect."""
    for key, switch in config.link.surface.switched_off().items():
        yield SwitchedOff((key,), (switch,), f"with {switch}=true")
    if (link := config.link).surface.own_states and config.value("system.bits") != link.bits:
        yield SwitchedOff(("system.bits",), ("surface",), f"with {link.states_key}")
    if site is None:
        return
    if site.each_user:
        yield SwitchedOff(("system.user",), ("system.each_user",), "beside system.each_user")
    if config.command == "trace":
        fading = tuple(f"system.{key}" for key in (*LINKS, "rician_factor", "correlation"))
        yield SwitchedOff(fading, (), "on `trace`, where the scene gives the loss and the fading")
        return
    if not site.direct:
        yield SwitchedOff(("system.ap_user",), ("system.direct",), "without system.direct=true")
    for key, link in site.links.items():
        if link.loss != "power_law":
            own = f"system.{key}.exponent", f"system.{key}.reference_gain_db"
            yield SwitchedOff(own, (f"system.{key}.loss",), f"without system.{key}.loss=power_law")
    if all(link.own_factor is not None for link in site.links.values()):
        switches = (f"system.{key}.{name}" for key in LINKS for name in ("loss", "rician_factor"))
        words = "when every link has its own factor, which is 0 without a line of sight"
        yield SwitchedOff(("system.rician_factor",), ("system.direct", *switches), words)


def unknown_keys(config: JobConfig, hydra: Sections) -> list[str]:
    """Those that nothing reads, and that no interpolation uses."""
    values = dict(leaves(config.config))
    shipped = _shipped_keys() | config.link.config().keys()
    sections = {key.partition(".")[0] for key in shipped} - set(_UNCHECKED)
    if values.get("csi.name"):
        sections.add("csi")  # A registered model checks its own options.
    strays = [key for key in values if key not in shipped and not within(key, *sections)]
    if not strays:
        return []
    used = re.findall(r"\$\{\s*(?:oc\.[\w.]+:\s*)?\.*([\w.-]+)", f"{values} {hydra}")
    return [key for key in strays if not any(_refers_to(name, key) for name in used)]


def _refers_to(name: str, key: str) -> bool:
    return within(key, name) or within(name, key) or key.endswith(f".{name}")


@functools.cache
def _shipped_keys() -> set[str]:
    primary = yaml.safe_load((CONF / "config.yaml").read_text())
    primary["csi"] = yaml.safe_load((CONF / "csi" / "perfect.yaml").read_text())
    groups = {folder.name for folder in CONF.iterdir() if folder.is_dir()} - {"launcher", "recipe"}
    return {key for key, _ in leaves(primary)} | groups
