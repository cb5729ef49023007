"""The settings of the studies."""

from dataclasses import dataclass
from typing import Literal

from risbeam.errors import require


@dataclass(frozen=True)
class StudySettings:
    """`max_trials` is a total, and None is each study's own default."""

    max_trials: int | None = None
    sampler: Literal["algorithm1", "tpe"] = "algorithm1"
    c_start: float | None = None
    c_step: float = 1.0
    c_min: float = 1.0
    c_max: float = 64.0
    tau: float = 0.005
    power_dbm: float | None = None
    space: tuple[str, ...] = ()
    pruning: bool = False
    workers: int = 1

    def __post_init__(self) -> None:
        trials, start = self.max_trials, self.c_start
        require(trials is None or trials >= 1, "study.max_trials", "1 or more", trials)
        for key in ("c_step", "c_min", "tau", "workers"):
            require(getattr(self, key) > 0, f"study.{key}", "above zero", getattr(self, key))
        require(self.c_max > self.c_min, "study.c_max", "above study.c_min", self.c_max)
        inside = start is None or self.c_min <= start <= self.c_max
        require(inside, "study.c_start", "from study.c_min to study.c_max", start)
