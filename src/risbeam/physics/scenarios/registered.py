"""Scenarios that are one function, ours or a user's."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import torch

from risbeam.errors import InputError, PluginError, require
from risbeam.extensions.registry import Registry, blaming, require_file_name
from risbeam.keys.identity import key_of
from risbeam.physics.channels import MAX_SIZES, CascadedChannels, Channels, Shape, check_sizes
from risbeam.physics.link import LAYOUT_KEYS, SYSTEM_KEYS, Link
from risbeam.physics.scenarios.generators import alike, check_follows_seed
from risbeam.physics.scenarios.paper import PAPER_SCENARIO
from risbeam.physics.scenarios.site import GEOMETRIC, Site
from risbeam.physics.seeds import global_random_state, stream

SCENARIOS = Registry(
    "system",
    "system",
    inputs=2,
    built_in={
        "jiang2021": "risbeam.physics.scenarios.jiang2021:draw",
        "guo2020": "risbeam.physics.scenarios.guo2020:draw",
        "geometric": "risbeam.physics.scenarios.geometric:draw",
    },
)


def register_scenario(name: str, draw: Callable[..., Channels]) -> None:
    """Make `draw(samples, generator, **options)` available as `system=name`."""
    require_file_name(name, "system")
    require(name != PAPER_SCENARIO, "a new name for system", "unlike the built-in ones", name)
    SCENARIOS.add(name, draw)


def own_options(name: str, values: dict[str, Any]) -> dict[str, Any]:
    """Less those keys of the layout that the scenario `name` has no option for.

    Without the option, they only say what the axes of a user's channels mean.
    """
    if is_site(name):
        return values
    known = {"users"} if name == PAPER_SCENARIO else SCENARIOS.config(name).keys()
    foreign = [key for key in LAYOUT_KEYS if key in values and key not in known]
    for key in (key for key in foreign if values[key] != getattr(Link, key)):
        if not SCENARIOS.mark(name) or (key != "subcarriers" and "users" in known):
            raise InputError(
                f"system={name} has no option system.{key}; use system=geometric or channels=FILE"
            )
    return {key: value for key, value in values.items() if key not in foreign}


def is_site(name: object) -> bool:
    return name == GEOMETRIC


@dataclass(frozen=True)
class RegisteredScenario:
    """`mark` names the function if it is a user's."""

    name: str
    options: dict[str, Any]
    mark: str | None

    @classmethod
    def named(cls, name: str, options: dict[str, Any]) -> "RegisteredScenario":
        SCENARIOS.check_options(name, options)
        taken = SCENARIOS.config(name).keys() & {"name", "eta", *SYSTEM_KEYS}
        if taken:
            raise InputError(f"scenario {name!r} cannot have an option {min(taken)}: risbeam has")
        sizes = (options.get(key) for key in MAX_SIZES)
        check_sizes(*(size if isinstance(size, int) else 1 for size in sizes))
        if is_site(name):
            options = Site.from_keys(options).keys()
        return cls(name, SCENARIOS.complete(name, options), SCENARIOS.mark(name))

    @cached_property
    def site(self) -> Site | None:
        return Site.from_keys(self.options) if is_site(self.name) else None

    @cached_property
    def specimen(self) -> Channels:
        """Two samples, for its sizes and its units."""
        return check_follows_seed(self._subject, self._pair) if self.mark else self._pair(0)

    @property
    def shape(self) -> Shape:
        return self.specimen.shape

    def draw(self, samples: int, generator: torch.Generator) -> Channels:
        channels = self._checked(samples, generator)
        if channels.shape != self.shape:
            raise PluginError(f"{self._subject} returned {self.shape}, then {channels.shape}")
        return channels

    def config(self) -> dict[str, Any]:
        return {"name": self.name, **self.options}

    def identity(self) -> dict[str, Any]:
        if not self.mark:
            # `allow` only lifts refusals.
            options = {key: value for key, value in self.options.items() if key != "allow"}
            return {"name": self.name, "options": options, "code": None}
        return {"name": self.name, "options": self.options, "code": self.mark, "draws": self._draws}

    @cached_property
    def _draws(self) -> str:
        """They show a change in anything that it uses. To a few digits, as processors differ."""
        return key_of([torch.view_as_real(x).bfloat16().tolist() for x in self.specimen.tensors])

    def check_unchanged(self) -> None:
        """A worker imports a plugin anew, and with it any generator that has no seed."""
        if self.mark and not alike(self.specimen, self._pair(0)):
            raise InputError(
                f"{self._subject} now draws other channels than when the job was planned: what it "
                "reads has changed, or it uses a random generator of its own when it is imported"
            )

    def with_users(self, users: int) -> "RegisteredScenario":
        if "users" not in self.options:
            raise InputError(f"train_at.users needs {self._subject} to have an option users")
        return self.named(self.name, self.options | {"users": users})

    def resized(self, elements: int) -> "RegisteredScenario":
        if "elements" not in self.options:
            raise InputError(f"train_at.elements needs {self._subject} to have an option elements")
        return replace(self, options=self.options | {"elements": elements})

    @property
    def _subject(self) -> str:
        return f"scenario {self.name!r}"

    def _pair(self, seed: int) -> Channels:
        return self._checked(2, stream(seed, "shape"))

    def _checked(self, samples: int, generator: torch.Generator) -> Channels:
        # Seeded too, so that a generator written with numpy.random is just as repeatable.
        with blaming(self._subject), global_random_state(generator.initial_seed() ^ 1):
            drawn = SCENARIOS.get(self.name)(samples, generator, **self.options)
            if not isinstance(drawn, Channels):
                raise PluginError(f"{self._subject} must return risbeam.Channels(G, Hr, Hd)")
            channels = drawn.map(lambda gains: torch.as_tensor(gains).detach().to(torch.complex64))
        shapes = [tuple(gains.shape) for gains in channels.tensors]
        sizes: dict[str, int] = {"L": samples}
        is_cascade = isinstance(channels, CascadedChannels)
        axes = ["LNKM", "LKM"] if is_cascade else ["LNM", "LKN", "LKM"]
        axes = [f"LS{each[1:]}" for each in axes] if channels.shared else axes
        for names, shape in zip(axes, shapes, strict=False):
            wanted = tuple(map(sizes.setdefault, names, shape))
            if len(shape) != len(names) or shape != wanted or 0 in shape:
                raise PluginError(
                    f"{self._subject} returned the shapes {shapes} for L = {samples} samples; they "
                    f"must be {', '.join(' x '.join(each) for each in axes)}"
                )
        if not all(gains.isfinite().all() for gains in channels.tensors):
            raise PluginError(f"{self._subject} returned NaN or infinity")
        return channels.map(lambda gains: gains.resolve_conj().contiguous())
