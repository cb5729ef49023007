"""The size of the unfolded network and the spread of its training powers."""

from dataclasses import dataclass

from risbeam.errors import require

MAX_COUNTS = {"proposals": 256, "steps": 100, "width": 4096}
MAX_POWER_SPREAD_DB = 60.0


@dataclass(frozen=True)
class UnfoldedSettings:
    """`proposals` starts take `steps` soft steps; `width` is that of the MLP that makes them."""

    proposals: int = 4
    steps: int = 6
    width: int = 64
    power_spread_db: float = 10.0

    def __post_init__(self) -> None:
        for key, most in MAX_COUNTS.items():
            count = getattr(self, key)
            usable = isinstance(count, int) and 1 <= count <= most
            require(usable, f"model.{key}", f"a whole number from 1 to {most}", count)
        require(
            0 <= self.power_spread_db <= MAX_POWER_SPREAD_DB,
            "model.power_spread_db",
            f"from 0 to {MAX_POWER_SPREAD_DB:g}",
            self.power_spread_db,
        )
