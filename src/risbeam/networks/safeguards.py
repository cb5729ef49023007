"""What a checkpoint knows of its own use: answers of a user's code, and how strong gains were."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from risbeam.errors import InputError, PluginError
from risbeam.networks.protocol import Network, Strengths
from risbeam.physics.channels import Channels, channels_named
from risbeam.physics.link import Link
from risbeam.physics.pilots.observation import PilotEstimate, Pilots
from risbeam.physics.seeds import global_random_state, stream

SAMPLES = 8
# Relative changes. A NUDGE of the channels is far above any machine's rounding. An answer counts
# only if that moves it by less than a tenth of TOLERANCE, beyond which it is another answer.
NUDGE, TOLERANCE = 1e-5, 1e-2
# How far gains may lie outside the range that a network has seen.
MARGIN_DB = 3.0
# How much further a user's link may fade or peak in one sample. L samples get 1 / L of it.
FADE_DB, PEAK_DB = 60.0, 6.0


def record_answers(network: Network, like: Channels, link: Link) -> dict[str, Any] | None:
    """Its outputs for random channels. They take from `like` only its sizes and rough scale."""
    generator = stream(0, "answers")

    def noise(gains: Tensor) -> Tensor:
        scale = 2 ** gains.abs().mean().log2().round().float()
        return scale * torch.randn(
            SAMPLES, *gains.shape[1:], generator=generator, dtype=torch.cfloat
        )

    question = {
        "link": link.identity(),
        "gains": {k: noise(g) for k, g in like.named_tensors.items()},
    }
    if pilots := getattr(like, "pilots", None):
        question["pilots"] = pilots._replace(received=noise(pilots.received))._asdict()
    nudged = {
        name: gains * (1 + NUDGE * torch.randn(gains.shape, generator=generator))
        for name, gains in question["gains"].items()
    }
    if not (outputs := _answer(network, question)):
        return None
    stable = _distance(_answer(network, question | {"gains": nudged}), outputs) < TOLERANCE / 10
    return question | {"outputs": outputs, "stable": stable}


def check_answers(network: Network, recorded: dict[str, Any], subject: str) -> None:
    """Refuse code that no longer gives them. Rounding may still tip one over a threshold."""
    distance = _distance(_answer(network, recorded), recorded["outputs"])[recorded["stable"]]
    if (~(distance < TOLERANCE)).sum() > 1:
        raise InputError(
            f"{subject} no longer gives the answers that it gave after its training: its code has "
            "changed, or it keeps values outside its state_dict. Name the code that it was trained "
            "with in `plugins` (its run has a copy), or train it again"
        )


def strengths_of(sets: Iterable[Channels]) -> Strengths:
    found: dict[str, list[Tensor]] = {}
    for name, gains in (link for channels in sets for link in channels.named_tensors.items()):
        found.setdefault(name, []).append(_decibels(gains))
    return {name: [float(end) for end in torch.cat(each).aminmax()] for name, each in found.items()}


def check_strengths(
    network: Network, seen: Strengths, channels: Channels, link: Link, eta: float
) -> None:
    """Refuse gains on a scale that it has never seen, unless its answers do not depend on it.

    An estimate is weaker than the truth by 1 + `eta`. One from pilots varies with their noise.
    """
    margin, few = MARGIN_DB + 10 * math.log10(1 + eta), channels[:: 1 + len(channels) // SAMPLES]
    for name, gains in channels.named_tensors.items():
        if name not in seen or hasattr(channels, "pilots") or not gains.any():
            continue
        # The level is a mean over the samples, as is all that older checkpoints know.
        (low, high), level = seen[name], float(_decibels(gains[None]))
        fading = (name != "G") / len(gains)
        is_usual = low - margin - fading * FADE_DB <= level <= high + margin + fading * PEAK_DB
        if not is_usual and _depends_on_scale(network, few, link):
            raise InputError(
                f"{name} has a mean power gain of {level:.0f} dB here, and of {low:.0f} to "
                f"{high:.0f} dB in this network's training, so its designs would be poor. Scale "
                "the channels as they were there, train on these with init=CHECKPOINT, or use "
                "model=idqnn_plus, which takes any scale"
            )


def _depends_on_scale(network: Network, channels: Channels, link: Link) -> bool:
    """Whether it answers otherwise when the same problem is stated at unit power and noise."""
    if not (given := _outputs(network, channels, link)):
        return False
    restated = _outputs(network, link.normalise(channels), replace(link, noise_dbm=link.power_dbm))
    return not _distance(restated, given).median() < TOLERANCE


def _answer(network: Network, question: dict[str, Any]) -> list[Tensor]:
    channels = channels_named(question["gains"])
    if "pilots" in question:
        channels = PilotEstimate(channels, Pilots(**question["pilots"]))
    return _outputs(network, channels, Link.from_identity(question["link"]))


def _outputs(network: Network, channels: Channels, link: Link) -> list[Tensor]:
    """Each is (L, entries). There are none if a user's code fails on these channels."""
    with torch.no_grad(), global_random_state(0), suppress(PluginError, FloatingPointError):
        # A copy, since the code may work in place.
        outputs = network.own_outputs(channels[torch.arange(len(channels))], link)
        return [values.flatten(1).clone() for values in outputs if values is not None]
    return []


def _distance(found: list[Tensor], expected: list[Tensor]) -> Tensor:
    """(L,): the largest relative difference among the outputs."""
    if [values.shape for values in found] != [values.shape for values in expected]:
        return torch.full(expected[0].shape[:1], math.inf)
    pairs = zip(found, expected, strict=True)
    return torch.stack([(a - b).norm(dim=1) / (b.norm(dim=1) + 1e-30) for a, b in pairs]).amax(0)


def _decibels(gains: Tensor) -> Tensor:
    """Each sample's mean power gain (L,)."""
    size = torch.linalg.vector_norm(torch.view_as_real(gains.resolve_conj()).flatten(1), dim=1)
    return 20 * size.clamp_min(1e-30).log10() - 10 * math.log10(gains[0].numel())
