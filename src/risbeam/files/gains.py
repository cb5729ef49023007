"""The SNR that gains imply, and the mistakes of unit that it betrays."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from risbeam.errors import InputError
from risbeam.files.faults import one_line
from risbeam.physics.channels import Channels, as_array, in_chunks, stored_part
from risbeam.physics.link import Link

# Dividing by a thermal noise amplitude adds about 100 dB to an SNR that is seldom over 50 dB.
LOWEST_SNR_DB, HIGHEST_SNR_DB = -50.0, 70.0
SMALLEST_LOSS_DB = 10.0
NOISE_KEY = "system.noise_dbm"


class GainLevels:
    """Running sums over chunks, for the variables `names`: those of `Channels.tensors`."""

    def __init__(self, names: Sequence[str]) -> None:
        # For each: its entries, their sum, their energy, and its chunks that are not real.
        self._sums = {name: np.zeros(4) for name in names}
        self._received_energy, self._receivers = 0.0, 0

    def add(self, chunk: Channels) -> None:
        held = map(stored_part, chunk.tensors) if chunk.shared else chunk.tensors
        arrays = [as_array(gains).astype(complex) for gains in held]
        with np.errstate(over="ignore", invalid="ignore"):
            powers = [gains.real**2 + gains.imag**2 for gains in arrays]
            for sums, gains, power in zip(self._sums.values(), arrays, powers, strict=True):
                sums += [gains.size, gains.real.sum(), power.sum(), float(gains.imag.any())]
            if chunk.shape.cascaded:
                paths = powers[0].sum((-2, -1))
            else:
                paths = powers[0].sum(-1) * powers[1].sum(-2)
            direct = 0 if chunk.Hd is None else powers[-1].sum((-2, -1))
            self._received_energy += len(chunk) * float((paths.sum(-1) + direct).mean())
        self._receivers += len(chunk) * chunk.users

    def snr_db(self, link: Link) -> float:
        """P E|h_k|^2 / noise: a user served alone, with random phases, on a mean subcarrier."""
        gain = self._received_energy / self._receivers / (link.subcarriers or 1)
        return -math.inf if gain == 0 else 10 * math.log10(gain) + link.power_dbm - link.noise_dbm

    def check(self, link: Link, stated: Collection[str], source: str, remedy: str | None) -> None:
        """Refuse gains in dB, and an SNR that no link has unless the noise is among `stated`."""
        for name, (count, total, energy, not_real) in self._sums.items():
            # Large and bunched on one side of zero, where amplitudes are tiny or scattered.
            least = max(SMALLEST_LOSS_DB, 0.8 * math.sqrt(energy / count))
            if not not_real and abs(total / count) > least:
                raise InputError(
                    one_line(f"{source}: variable {name} is real and averages {total / count:.0f}")
                    + ", which looks like dB; gains must be linear amplitudes, 10^(dB/20)"
                )
        snr = self.snr_db(link)
        if NOISE_KEY in stated or LOWEST_SNR_DB <= snr <= HIGHEST_SNR_DB:
            return
        advice = "check that the gains are amplitudes, not powers or zeros"
        if snr > 0:
            advice = f"convert gains in dB; if they are divided by the noise, set {NOISE_KEY}=0"
        raise InputError(
            f"{source}: an SNR of {snr:.0f} dB is implausibly {'high' if snr > 0 else 'low'}: "
            f"{remedy or advice}; if this noise is right, set {NOISE_KEY}={link.noise_dbm:g}"
        )


def check_gains(
    channels: Channels, link: Link, stated: Collection[str], source: str, remedy: str | None = None
) -> None:
    """`GainLevels.check` for channels in memory. `remedy` replaces the advice for files."""
    levels = GainLevels(list(channels.named_tensors))
    for chunk in in_chunks(channels):
        levels.add(chunk)
    levels.check(link, stated, source, remedy)
