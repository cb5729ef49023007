"""Elements whose states change with frequency, in the scorer."""

import numpy as np
import pytest
import torch

import risbeam
from risbeam.physics.scoring import score

# Two of the states have one phase at the carrier, and one passes 180 degrees within the band.
GAIN, PHASE = np.array([-1.0, -2.0, 0.0, -6.0]), np.array([170.0, -40.0, 60.0, -40.0])
DB_PER_GHZ, DEGREES_PER_GHZ = np.array([2.0, -3.0, 0.0, 1.0]), np.array([200.0, -500, -90, 30])


def table(**keys):
    offsets = np.linspace(-0.2, 0.2, 9)[:, None]
    rows = np.hstack([3 + offsets, GAIN + DB_PER_GHZ * offsets, PHASE + DEGREES_PER_GHZ * offsets])
    states = {"gain_db": GAIN.tolist(), "phase_deg": PHASE.tolist(), "spectrum": rows.tolist()}
    return {"name": "table", **states, "frequency_ghz": 3.0, "bandwidth_mhz": 400.0, **keys}


def gaussian(generator, *shape):
    return generator.normal(size=shape) + 1j * generator.normal(size=shape)


@pytest.mark.parametrize("width", [1, 2])
def test_each_subcarrier_meets_the_state_at_its_own_frequency(width):
    generator, (L, S, N) = np.random.default_rng(0), (3, 4, 6)
    G, Hr = gaussian(generator, L, S, N, 1), gaussian(generator, L, S, 1, N)
    level = generator.integers(0, 4, (L, N // width)).repeat(width, 1)
    offsets = np.array([-0.2, -0.1, 0.0, 0.1])[:, None]
    turn = np.exp(1j * np.radians(PHASE + DEGREES_PER_GHZ * offsets))
    states = 10 ** ((GAIN + DB_PER_GHZ * offsets) / 20) * turn
    H = np.einsum("lsn,sln,lsn->ls", Hr[:, :, 0], states[:, level], G[..., 0])

    link = risbeam.Link(2, 0, 0, surface=table(group=[1, width]), subcarriers=S)
    W = torch.full((L, S, 1, 1), S**-0.5, dtype=torch.cdouble)
    phase, level = map(torch.from_numpy, (np.radians(PHASE % 360)[level], level))
    channels = risbeam.Channels(torch.from_numpy(G), torch.from_numpy(Hr))
    found = score(risbeam.Design(phase, W, level=level), channels, link)
    np.testing.assert_allclose(found.rates[:, 0], np.log2(1 + abs(H) ** 2 / S).mean(1), rtol=1e-9)
    assert risbeam.Link.from_identity(link.identity()) == link
