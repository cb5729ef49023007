"""A trained model, and the self-contained file that holds it."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from risbeam.errors import InputError
from risbeam.keys.validation import checked_settings, checked_value
from risbeam.networks.catalogue import has_penalty, misfit, network_settings, outline_network
from risbeam.networks.protocol import Network, NetworkSettings, Strengths
from risbeam.networks.safeguards import check_answers, check_strengths, record_answers, strengths_of
from risbeam.physics.channels import Channels, Shape, in_chunks
from risbeam.physics.design import Design, Supports
from risbeam.physics.link import Link

FORMAT_VERSION = 1


@dataclass(frozen=True)
class TrainedModel:
    """A network, and what it was trained for.

    `scenario` holds the `system.*` keys of its channels, or is None if it learned from a file.
    `penalty` is its lambda. `learned_from` (L,) has an int64 digest of each training and validation
    sample. Both are None if the checkpoint does not hold them. For `strengths` and `answers`, see
    `safeguards.py`.
    """

    name: str
    settings: NetworkSettings
    shape: Shape
    link: Link
    scenario: dict[str, Any] | None
    network: Network
    penalty: float | None = None
    learned_from: Tensor | None = field(default=None, compare=False, repr=False)
    strengths: Strengths = field(default_factory=dict, compare=False)
    answers: dict[str, Any] | None = field(default=None, compare=False, repr=False)

    @property
    def supports(self) -> Supports:
        return replace(self.settings.supports, limits=self._limits)

    def _limits(self, shape: Shape, link: Link) -> None:
        """Refuse a problem that this network was not built for."""
        self.network.check(link)
        surface = self.link.surface
        if "surface" not in self.network.adapts_to and link.surface.wiring != surface.wiring:
            trained = " ".join(f"{k}={v}" for k, v in surface.config().items())
            is_plain = self.link.response.ideal and not surface.grouped
            hint = "; to score it there all the same, add design_for=ideal" if is_plain else ""
            raise InputError(
                f"the surface here has other states or groups than the checkpoint's ({trained})"
                + hint
            )
        own = self.shape.sizes | {"bits": self.link.bits}
        asked = shape.sizes | {"bits": link.bits}
        for key in own:
            if own[key] != asked[key] and key not in self.network.adapts_to:
                raise InputError(
                    f"system.{key} is {asked[key]} here, but the checkpoint is for {own[key]}"
                )

    def guarded(self, sets: list[Channels], known: list[Channels]) -> "TrainedModel":
        """With its safeguards, from its training's data sets and what it knew of some of them."""
        chunks = (self._as_read(chunk) for each in sets + known for chunk in in_chunks(each))
        is_own = _own_code(self.settings) is not None
        answers = record_answers(self.network, known[0], self.link.as_known) if is_own else None
        return replace(self, strengths=strengths_of(chunks), answers=answers)

    def check_channels(self, channels: Channels, link: Link) -> None:
        """Refuse channels of other sizes than it takes, or on a scale that would mislead it."""
        self._limits(channels.shape, link)
        eta = max(link.eta, self.link.eta)
        check_strengths(self.network, self.strengths, self._as_read(channels), link, eta)

    def _as_read(self, channels: Channels) -> Channels:
        return channels.as_cascade() if self.shape.cascaded else channels

    def solve(self, channels: Channels, link: Link, seed: int) -> Design:
        self.check_channels(channels, link)
        return self.network.solve(channels, link, seed)

    def contents(self) -> dict[str, Any]:
        """Tensors and plain values only, so that the file loads with `weights_only=True`."""
        return {
            "format_version": FORMAT_VERSION,
            "model": self.name,
            "settings": self.settings.stored(),
            "shape": self.shape.sizes,
            "cascaded": self.shape.cascaded,
            "link": self.link.identity(),
            "scenario": self.scenario,
            **({"lambda": self.penalty} if has_penalty(self.name) else {}),
            "learned_from": self.learned_from,
            "strengths": self.strengths,
            "answers": self.answers,
            "state_dict": {name: value.cpu() for name, value in self.network.state_dict().items()},
        }


def _own_code(settings: NetworkSettings) -> str | None:
    """The key and the name of each part that is a user's code."""
    own = (
        (table, name) for table, name in settings.registered_parts if not table.is_built_in(name)
    )
    return " or ".join(f"{table.key}={name}" for table, name in own) or None


def load_checkpoint(path: str | Path) -> TrainedModel:
    """Names in the file are looked up in fixed tables; nothing in it is imported or run."""
    try:
        contents = torch.load(Path(path).expanduser(), map_location="cpu", weights_only=True)
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"checkpoint {path}: {error.strerror}") from error
    except Exception as error:  # A damaged file can fail anywhere inside the unpickler.
        raise InputError(f"checkpoint {path} is damaged, or is not risbeam's") from error
    version = contents.get("format_version") if isinstance(contents, dict) else None
    if not isinstance(version, int):
        raise InputError(f"checkpoint {path} is not risbeam's: it has no format version")
    if version > FORMAT_VERSION:
        raise InputError(
            f"checkpoint {path} has format {version}, and this risbeam reads up to "
            f"{FORMAT_VERSION}: upgrade risbeam"
        )
    try:
        return _restore(contents)
    except InputError as error:
        raise InputError(f"checkpoint {path}: {error}") from error
    except (KeyError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(f"checkpoint {path} is damaged: {error!r}") from error


def _restore(contents: dict[str, Any]) -> TrainedModel:
    name, weights = contents["model"], contents["state_dict"]
    settings = network_settings(name, contents["settings"])
    sizes = contents["shape"] | {"cascaded": contents.get("cascaded", False)}
    shape, link = checked_settings(Shape, sizes, "shape"), Link.from_identity(contents["link"])
    scenario = checked_value(dict[str, Any] | None, contents["scenario"], "scenario")
    # Sizes are compared before anything is allocated, in case the header overstates them.
    if problem := misfit(weights, outline_network(settings, shape, link)):
        raise InputError(f"its weights do not fit the network that it describes: {problem}")
    with torch.random.fork_rng(devices=[]):
        network = settings.build(shape, link)
    network.eval().load_state_dict(weights)
    if answers := contents.get("answers"):
        check_answers(network, answers, _own_code(settings) or name)
    strengths = checked_value(Strengths, contents.get("strengths", {}), "strengths")
    penalty = checked_value(float | None, contents.get("lambda"), "model.lambda")
    digests = contents.get("learned_from")
    if digests is not None and (digests.dtype != torch.int64 or digests.ndim != 1):
        raise InputError("its learned_from is not a list of digests")
    known = penalty, digests, strengths or network.usual_strengths(), answers
    return TrainedModel(name, settings, shape, link, scenario, network, *known)
