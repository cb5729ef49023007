"""Zero forcing, with each element lined up with the users' paths from the first antenna."""

from risbeam import Channels, Design, Link, ops, register_solver


class ZeroForcing:
    surfaces = ("ideal",)

    def solve(self, channels: Channels, link: Link, seed: int) -> Design:
        channels = link.normalise(channels)
        phase = ops.nearest_phase(-ops.cascade(channels)[..., 0].sum(-1).angle(), link)
        return Design(phase, ops.zero_forcing(ops.effective_channel(channels, phase)))


register_solver("zero_forcing", ZeroForcing)
