"""risbeam evaluate plugins=[examples/zero_forcing.py] method=zero_forcing"""

import risbeam
from risbeam import ops


class ZeroForcing:
    def solve(self, channels: risbeam.Channels, link: risbeam.Link, seed: int) -> risbeam.Design:
        channels = link.normalise(channels)
        # Each element is lined up with the sum of the users' paths from the first antenna.
        phase = ops.nearest_phase(-ops.cascade(channels)[..., 0].sum(-1).angle(), link)
        return risbeam.Design(phase, ops.zero_forcing(ops.effective_channel(channels, phase)))


risbeam.register_solver("zero_forcing", ZeroForcing)
