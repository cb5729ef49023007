"""`surface=ideal`: unit amplitude, at the phase that is asked for."""

from risbeam.keys.placement import Config
from risbeam.physics.surfaces import Surface


class Ideal(Surface):
    def own_identity(self) -> Config:
        return {}

    def words(self) -> list[str]:
        return super().words()[1:]


IDEAL = Ideal(name="ideal")
