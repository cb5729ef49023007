"""Keys that would be ignored in silence."""

import functools
import re
from collections.abc import Iterator
from typing import NamedTuple

import yaml

from risbeam.config.commands import TRAINING_KEYS
from risbeam.config.editing import Sections
from risbeam.config.job_config import JobConfig
from risbeam.keys.placement import leaves, within
from risbeam.locations import CONF
from risbeam.physics.link import LAYOUT_KEYS, SYSTEM_KEYS
from risbeam.physics.scenarios.site import LINKS
from risbeam.training.imitation import TEACHING_KEYS
from risbeam.training.schedulers import BY_BUDGET

SCHEDULE_KEYS = tuple(
    f"budget.{key}" for key in ("schedule", "min_learning_rate", "decay_factor", "decay_patience")
)
STUDY_KEYS = ("study.name", "study.seeds", "study.objective", "study.timeout")
TUNE_KEYS = tuple(f"study.{k}" for k in ("pruning", "pruner", "pruner_options", "space", "enqueue"))
SCORING_KEYS = ("method", "split", "solution", "sample")
# Keys that a user may well expect each command to read.
UNREAD = {
    "evaluate": (*TRAINING_KEYS, "train_at", "study", "sample"),
    "train": (*SCORING_KEYS, *STUDY_KEYS, *TUNE_KEYS),
    "search-c": (*SCORING_KEYS, *TUNE_KEYS, "train_at", "model.c"),
    "calibrate": (*SCORING_KEYS, *TUNE_KEYS, "train_at", "study.sampler"),
    "tune": (*SCORING_KEYS, "train_at"),
    "solve": ("init", "solution", "sample", "archive"),
    "tune a method": (*TRAINING_KEYS, "split", "solution", "train_at"),
}
# No dataclass holds these sections, so nothing else would notice a stray key in them.
UNCHECKED = {"qos", "tracking", "train_at", "ui"}


class Idle(NamedTuple):
    """`keys` do nothing, because of the command or the `switches`. `words` end the message."""

    keys: tuple[str, ...]
    switches: tuple[str, ...]
    words: str


def unread_by(config: JobConfig) -> list[str]:
    """The keys and sections that have no effect on this job, or on any of its trials."""
    idle = (each for each in _unread(config) if not {*each.switches} & {*config.searched})
    return [key for each in idle for key in each.keys]


def idle_keys(config: JobConfig) -> Iterator[Idle]:
    """Also those of the method, the surface and the site that other keys switch off."""
    yield from _unread(config)
    if config.value("checkpoint") and not config.method.uses_solver:
        yield Idle(("method",), ("checkpoint", "method.start"), "without method.start=checkpoint")
    for key, switch in config.link.surface.switched_off().items():
        yield Idle((key,), (switch,), f"with {switch}=true")
    if config.value("system.bits") != (link := config.link).bits:
        yield Idle(("system.bits",), ("surface",), f"with {link.states_key}")
    if file := config.channel_file:
        read = {*SYSTEM_KEYS, *LAYOUT_KEYS, *file.shape.sizes, "columns", "name"}
        drawn = tuple(f"system.{key}" for key in config.section("system") if key not in read)
        yield Idle(drawn, ("channels",), "with channels=FILE, which takes the scenario's place")
    if (site := config.site) is None:
        return
    for kind in (kind for kind in ("user", "observer") if getattr(site, f"each_{kind}")):
        yield Idle((f"system.{kind}",), (f"system.each_{kind}",), f"beside system.each_{kind}")
    for switch, keys in site.switched_off.items():
        own = tuple(f"system.{key}" for key in keys)
        yield Idle(own, (f"system.{switch}",), f"without system.{switch}")
    if config.command == "trace":
        keys = *LINKS, "rician_factor", "correlation", "delay_spread_ns"
        fading = tuple(f"system.{key}" for key in keys)
        yield Idle(fading, (), "on `trace`, where the scene gives the loss and the fading")
        return
    if not site.direct:
        yield Idle(("system.ap_user",), ("system.direct",), "without system.direct=true")
    for key, path in site.links.items():
        if path.loss != "power_law":
            own = f"system.{key}.exponent", f"system.{key}.reference_gain_db"
            yield Idle(own, (f"system.{key}.loss",), f"without system.{key}.loss=power_law")
    if all(path.own_factor is not None for path in site.links.values()):
        switches = (f"system.{key}.{name}" for key in LINKS for name in ("loss", "rician_factor"))
        words = "when every link has its own factor, which is 0 without a line of sight"
        yield Idle(("system.rician_factor",), ("system.direct", *switches), words)


def _unread(config: JobConfig) -> Iterator[Idle]:
    command = config.command
    of_method = config.value("study.of_method") or any(within(k, "method") for k in config.searched)
    keys = UNREAD.get("tune a method" if of_method and command == "tune" else command, ())
    if config.link.csi.has_draws:
        keys = (*keys, "csi.draws") if command == "solve" else tuple({*keys} - {"csi.draws"})
    tests = ", which tests a method, or a network that is given as checkpoint=PATH"
    yield Idle(keys, (), f"on `{command}`{tests if command == 'evaluate' else ''}")
    if not config.value("imitation.method"):
        yield Idle(TEACHING_KEYS, ("imitation.method",), "without imitation.method")
    if config.value("scheduler") != BY_BUDGET:
        yield Idle(SCHEDULE_KEYS, ("scheduler",), "with this scheduler")
    for section, name in (("energy", "energy_efficiency"), ("sensing", "sensing")):
        if config.link.objective.section != section:
            yield Idle((section,), ("objective",), f"without objective={name}")
    if command == "evaluate" and config.value("solution"):
        yield Idle(("method",), ("solution",), "with solution=FILE")


def unknown_keys(config: JobConfig, hydra: Sections) -> list[str]:
    """Those that nothing reads, and that no interpolation uses."""
    shipped, checked = _shipped_keys()
    if config.config["csi"].get("name"):
        checked = checked | {"csi"}  # A registered model checks its own options.
    values = leaves({name: v for name, v in config.config.items() if name not in checked})
    strays = [key for key, _ in values if key not in shipped]
    if not strays:
        return []
    used = re.findall(r"\$\{\s*(?:oc\.[\w.]+:\s*)?\.*([\w.-]+)", f"{config.config} {hydra}")
    read = config.link.config()
    return [k for k in strays if k not in read and not any(_refers_to(name, k) for name in used)]


def _refers_to(name: str, key: str) -> bool:
    return within(key, name) or within(name, key) or key.endswith(f".{name}")


@functools.cache
def _shipped_keys() -> tuple[set[str], set[str]]:
    """The keys, and the sections that check their own."""
    primary = yaml.safe_load((CONF / "config.yaml").read_text())
    primary["csi"] = yaml.safe_load((CONF / "csi" / "perfect.yaml").read_text())
    groups = {folder.name for folder in CONF.iterdir() if folder.is_dir()} - {"launcher", "recipe"}
    sections = {*primary, *groups, "channels_sha256"} - {*UNCHECKED, "csi"}
    return {key for key, _ in leaves(primary)}, sections
