"""The SNR that a file's gains imply, and the mistakes of unit that it betrays."""

import math
from dataclasses import dataclass

import numpy as np

from risbeam.physics.link import Link

# Dividing by a thermal noise amplitude adds about 100 dB to an SNR that is seldom over 50 dB.
HIGHEST_LIKELY_SNR_DB = 70.0
LOWEST_LIKELY_SNR_DB = -50.0
HIGHEST_THERMAL_NOISE_DBM = -30.0
SMALLEST_LOSS_DB = 10.0


@dataclass
class _Moments:
    count: int = 0
    total: float = 0.0
    energy: float = 0.0
    is_real: bool = True

    @property
    def mean(self) -> float:
        return self.total / self.count

    @property
    def looks_like_decibels(self) -> bool:
        """Real, large and bunched on one side of zero, where amplitudes are tiny or scattered."""
        bunched = abs(self.mean) > 0.8 * math.sqrt(self.energy / self.count)
        return self.is_real and bunched and abs(self.mean) > SMALLEST_LOSS_DB


class GainLevels:
    """Running sums over chunks, for the variables `names`: those of `Channels.tensors`."""

    def __init__(self, names: list[str], cascaded: bool) -> None:
        self._reflecting = 1 if cascaded else 2
        self._moments = {name: _Moments() for name in names}
        self._received_energy = 0.0
        self._receivers = 0

    def add(self, arrays: list[np.ndarray]) -> None:
        """Take in a chunk's tensors, in double precision."""
        with np.errstate(over="ignore", invalid="ignore"):
            powers = [gains.real**2 + gains.imag**2 for gains in arrays]
            for moments, gains, power in zip(self._moments.values(), arrays, powers, strict=True):
                moments.count += gains.size
                moments.total += float(gains.real.sum())
                moments.energy += float(power.sum())
                moments.is_real = moments.is_real and not gains.imag.any()
            paths, direct = powers[: self._reflecting], powers[self._reflecting :]
            reflected = paths[0] if len(paths) == 1 else paths[0].sum(2) * paths[1].sum(1)
            self._received_energy += float(reflected.sum() + sum(Hd.sum() for Hd in direct))
        self._receivers += len(paths[-1]) * paths[-1].shape[-2]

    def snr_db(self, link: Link) -> float:
        """P E|h_k|^2 / noise: a user served alone, with random phases, averaged over the file."""
        gain = self._received_energy / self._receivers
        return -math.inf if gain == 0 else 10 * math.log10(gain) + link.power_dbm - link.noise_dbm

    def warnings(self, link: Link, remedy: str | None = None) -> list[str]:
        """Signs that the gains are not in the units that `link` assumes.

        `remedy` replaces the advice on an implausible SNR, which is meant for files.
        """
        in_decibels = [
            f"variable {name} is real and averages {moments.mean:.0f}, which looks like dB; "
            "gains must be linear amplitudes, 10^(dB/20)"
            for name, moments in self._moments.items()
            if moments.looks_like_decibels
        ]
        # All-zero direct links are only blocked ones.
        reflected = list(self._moments.items())[: self._reflecting]
        zeros = [f"variable {name} is all zeros" for name, m in reflected if m.energy == 0]
        return in_decibels + zeros or self._snr_warnings(link, remedy)

    def _snr_warnings(self, link: Link, remedy: str | None) -> list[str]:
        snr = self.snr_db(link)
        thermal = link.noise_dbm < HIGHEST_THERMAL_NOISE_DBM
        if snr > HIGHEST_LIKELY_SNR_DB:
            advice = "check system.power_dbm, and that the gains are not in dB"
            if thermal:
                advice = (
                    "if the gains are already divided by the noise, set system.noise_dbm=0; "
                    "if they are in dB, convert them to linear amplitudes"
                )
            return [f"an SNR of {snr:.0f} dB is implausibly high: {remedy or advice}"]
        if snr < LOWEST_LIKELY_SNR_DB:
            advice = "set system.noise_dbm to the real noise level"
            if thermal:
                advice = "check that the gains are amplitudes, not powers, and system.power_dbm"
            return [f"an SNR of {snr:.0f} dB is implausibly low: {remedy or advice}"]
        return []
