"""Channels for a `Site` inside a scene, from Sionna RT.

Sionna has no surface of this kind, so each of the two links is traced on its own, with the
surface's elements as an array of antennas.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from risbeam.errors import InputError
from risbeam.physics.channels import MAX_SHARED, Channels
from risbeam.physics.scenarios.geometric import element_gain
from risbeam.physics.scenarios.path_loss import LIGHT_SPEED
from risbeam.physics.scenarios.site import Pose, Site

USERS_AT_ONCE, RAYS = 64, 200_000


def trace_channels(
    site: Site, places: Tensor, scene: str | None, bounces: int, refraction: bool = False
) -> Iterator[Channels]:
    """For receivers at (L, K + E, 3), a few samples at a time. `refraction` crosses walls too."""
    site.check()
    # Sionna's own default is refraction, under which a solid block is two thin slabs.
    tracer = _Tracer(site, scene, {"max_depth": bounces, "refraction": refraction})
    antennas, own = site.antenna_offsets(), site.row_offsets()
    arrays = [(each, site.element_offsets(each)) for each in site.surfaces]
    at_ap = site.ap.centre[None, None], antennas, torch.zeros(site.antennas, dtype=torch.long)
    G = torch.cat([tracer.gains(*each, *at_ap).mT for each in arrays], 2)
    lit, reached = G.abs().sum((0, 1, 3)) > 0, False
    at_once = min(USERS_AT_ONCE, MAX_SHARED // (site.subcarriers or 1))
    for part in places.split(max(1, at_once // site.rows)):
        rows = part, own, site.owners
        Hr = torch.cat([tracer.gains(*each, *rows) for each in arrays], -1)
        Hd = tracer.gains(site.ap, antennas, *rows) if site.direct else None
        reached |= bool(Hr[..., lit].any() or (Hd is not None and Hd.any()))
        channels = Channels(G.expand(len(part), -1, -1, -1), Hr, Hd).to(torch.complex64)
        yield channels if site.subcarriers else channels.map(lambda gains: gains[:, 0])
    if not reached:
        raise InputError(
            f"no path reaches {'any user' if lit.any() else 'the surface, or any user'}; move "
            "system.ap, system.ris or system.user out of the walls, raise bounces, or let paths "
            "pass through walls with refraction=true"
        )


class _Tracer:
    def __init__(self, site: Site, scene: str | None, options: dict[str, Any]) -> None:
        try:
            from sionna import rt
        except ImportError as error:
            raise InputError(
                "`risbeam trace` needs risbeam's `sionna` extra. Without a GPU it also needs LLVM "
                f"19 or later, whose library $DRJIT_LIBLLVM_PATH names ({error})"
            ) from None
        self.rt: Any = rt
        self.site, self.options = site, options
        shipped = {k: v for k, v in vars(rt.scene).items() if str(v).endswith(".xml")}
        if scene and scene not in shipped and not Path(scene).is_file():
            raise InputError(
                f"scene {scene} is neither a file nor one that Sionna ships: "
                + ", ".join(sorted(shipped))
            )
        try:
            self.scene = rt.load_scene(scene and shipped.get(scene, scene))
            self.scene.frequency = site.carrier_ghz * 1e9
        except Exception as error:  # Mitsuba raises several kinds.
            raise InputError(f"scene {scene} cannot be used: {error}") from None
        isotropic = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
        self.scene.tx_array = self.scene.rx_array = isotropic

    def gains(
        self, array: Pose, offsets: Tensor, places: Tensor, others: Tensor, owners: Tensor
    ) -> Tensor:
        """(L, S, B, A) from `array`'s A `offsets` to B antennas, for `places` (L, P, 3).

        Antenna b stands `others[b]` away from the place `owners[b]`.
        Paths are traced between centres, and each is a plane wave across the arrays.
        """
        rt, scene, site = self.rt, self.scene, self.site
        for name in [*scene.transmitters, *scene.receivers]:
            scene.remove(name)
        scene.add(rt.Transmitter("source", position=array.centre.tolist()))
        for number, place in enumerate(targets := places.flatten(0, 1).tolist()):
            scene.add(rt.Receiver(f"target{number}", position=place))
        paths = rt.PathSolver()(scene, samples_per_src=RAYS, **self.options)
        # With normalised delays, the phases between the three links would be lost.
        gain, delay = map(torch.from_numpy, paths.cir(normalize_delays=False, out_type="numpy"))
        gain = gain.reshape(len(targets), gain.shape[-2]).to(torch.complex128)
        leaving, arriving = (
            _direction(*(torch.from_numpy(angle.numpy()).view(gain.shape) for angle in angles))
            for angles in ((paths.theta_t, paths.phi_t), (paths.theta_r, paths.phi_r))
        )
        if array is not site.ap:
            gain = gain * element_gain(site, leaving @ array.axes[0]).sqrt()
        # A path's gain has its phase at the carrier already, and holds over the whole band.
        lengths, rows = LIGHT_SPEED * delay.double().reshape(*gain.shape, 1), []
        for number, length in enumerate(lengths):
            own = others[owners == number % places.shape[1]]
            here, there = (
                torch.exp(2j * torch.pi / site.wavelength * ahead) * site.delayed(-ahead)
                for ahead in (leaving[number] @ offsets.T, arriving[number] @ own.T)
            )
            rows.append((gain[number, :, None] * site.delayed(length) * there).mT @ here)
        return torch.cat(rows, 1).unflatten(1, (len(places), -1)).transpose(0, 1)


def _direction(zenith: Tensor, azimuth: Tensor) -> Tensor:
    flat = zenith.double().sin()
    return torch.stack([flat * azimuth.cos(), flat * azimuth.sin(), zenith.double().cos()], -1)
