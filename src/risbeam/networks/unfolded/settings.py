"""The size of the unfolded network and the spread of its training powers."""

from dataclasses import dataclass

from risbeam.errors import require

MAX_POWER_SPREAD_DB = 60.0


@dataclass(frozen=True)
class UnfoldedSettings:
    """See conf/model/unfolded.yaml for what each one does."""

    proposals: int = 4
    steps: int = 6
    width: int = 64
    power_spread_db: float = 10.0

    def __post_init__(self) -> None:
        for key in ("proposals", "steps", "width"):
            require(getattr(self, key) >= 1, f"model.{key}", "1 or more", getattr(self, key))
        require(
            0 <= self.power_spread_db <= MAX_POWER_SPREAD_DB,
            "model.power_spread_db",
            f"from 0 to {MAX_POWER_SPREAD_DB:g}",
            self.power_spread_db,
        )
