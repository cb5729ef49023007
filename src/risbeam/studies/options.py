"""The keys `study.*`."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

from risbeam.errors import require, require_within_limit
from risbeam.training.history import HARD_OBJECTIVE

MAX_TRIALS, MAX_WORKERS = 10**10, 1000
HARD_WSR, SOFT_OBJECTIVE = "val/wsr_hard", "val/objective_soft"
DIRECTIONS = {
    HARD_WSR: "maximize",
    "val/wsr_soft": "maximize",
    HARD_OBJECTIVE: "maximize",
    SOFT_OBJECTIVE: "maximize",
    "val/loss": "minimize",
    "val/gap": "minimize",
    "val/f_cons": "minimize",
    "val/seconds_per_channel": "minimize",
}
Sampler = Literal["algorithm1", "factors", "tpe", "random", "grid", "qmc", "gp", "cmaes", "nsga2"]
# These search c alone. Under them `tune` uses TPE.
C_SAMPLERS = ("algorithm1", "factors")
Pruner = Literal["none", "median", "percentile", "halving", "hyperband", "threshold"]


@dataclass(frozen=True)
class StudySettings:
    """`max_trials` is a total, and None is each study's own default."""

    max_trials: int | None = None
    sampler: Sampler = "algorithm1"
    c_start: float | None = None
    c_step: float = 1.0
    c_min: float = 1.0
    c_max: float = 64.0
    tau: float = 0.005
    power_dbm: float | None = None
    space: tuple[str, ...] = ()
    pruning: bool = False
    workers: int = 1
    name: str | None = None
    seeds: tuple[int, ...] | None = None
    objective: str | tuple[str, ...] | None = None
    sampler_options: dict[str, Any] = field(default_factory=dict)
    pruner: Pruner = "none"
    pruner_options: dict[str, Any] = field(default_factory=dict)
    enqueue: tuple[str, ...] = ()
    timeout: float | None = field(default=None, compare=False)
    of_method: bool = field(default=False, compare=False)

    def __post_init__(self) -> None:
        trials, start, seeds = self.max_trials, self.c_start, self.seeds
        require(trials is None or trials >= 1, "study.max_trials", "1 or more", trials)
        for key in ("c_step", "c_min", "tau", "workers"):
            require(getattr(self, key) > 0, f"study.{key}", "above zero", getattr(self, key))
        require(self.c_max > self.c_min, "study.c_max", "above study.c_min", self.c_max)
        require_within_limit("study.max_trials", trials, MAX_TRIALS)
        require_within_limit("study.workers", self.workers, MAX_WORKERS)
        timed = self.timeout is None or self.timeout > 0
        require(timed, "study.timeout", "seconds above zero, or null", self.timeout)
        grows = self.sampler != "factors" or self.c_step > 1
        require(grows, "study.c_step", "above 1 with study.sampler=factors", self.c_step)
        inside = start is None or self.c_min <= start <= self.c_max
        require(inside, "study.c_start", "from study.c_min to study.c_max", start)
        distinct = seeds is None or 0 < len(seeds) == len(set(seeds))
        require(distinct, "study.seeds", "a list of different seeds, or null", list(seeds or ()))
        usable = self.name is None or 0 < len(self.name) <= 200
        require(usable, "study.name", "1 to 200 characters, or null", self.name)
        given = self.objective is None or bool(self.objective)
        require(given, "study.objective", "at least one metric", self.objective)
        metrics = list(self.objectives(HARD_WSR))
        alone = len(metrics) == 1 or self.chosen_pruner == "none"
        require(alone, "study.objective", "a single metric for pruning", metrics)

    def objectives(self, default: str) -> dict[str, str]:
        """Each metric with its direction."""
        chosen = self.objective or default
        metrics = [chosen] if isinstance(chosen, str) else chosen
        for metric in metrics:
            known = f"a validation metric ({', '.join(DIRECTIONS)})"
            require(metric in DIRECTIONS, "study.objective", known, metric)
        return {metric: DIRECTIONS[metric] for metric in metrics}

    @property
    def optuna_sampler(self) -> Sampler:
        return "tpe" if self.sampler in C_SAMPLERS else self.sampler

    @property
    def chosen_pruner(self) -> Pruner:
        return "median" if self.pruning and self.pruner == "none" else self.pruner

    def for_inner_studies(self) -> "StudySettings":
        """For the c and lambda of one training, which are found as the paper finds them."""
        plain = StudySettings()
        own: tuple[str, ...] = ("name", "seeds", "objective", "pruning", "pruner", "pruner_options")
        own += ("enqueue", "timeout")
        return replace(self, **{key: getattr(plain, key) for key in own})
