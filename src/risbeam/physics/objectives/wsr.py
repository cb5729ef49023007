"""`objective=wsr`: the weighted sum rate."""

from risbeam.keys.placement import Config
from risbeam.physics.objectives import OnRates


class Wsr(OnRates):
    aim = metric = "wsr"
    trains_on_sum_rate = True

    def identity(self) -> Config:
        return {}

    def words(self) -> list[str]:
        return []


SUM_RATE = Wsr(name="wsr")
