"""What defines one evaluation."""

from dataclasses import dataclass
from typing import Any

from risbeam.keys.placement import Config
from risbeam.runs import names
from risbeam.runs.given import GivenSolution
from risbeam.runs.methods import Method
from risbeam.training.case import Case


@dataclass(frozen=True)
class Evaluation:
    """If `validated`, it is scored on the validation set as well, for a study to choose by."""

    method: Method | GivenSolution
    case: Case
    seed: int
    validated: bool = False

    @property
    def name(self) -> str:
        case = names.case_name(self.case) + names.DESIGNED_FOR[self.method.design_for]
        return names.full_name([self.method.label, case], self.case, self.seed)

    def identity(self) -> dict[str, Any]:
        identity = self.case.identity()
        identity["floor"] = self.case.floor.min_rates
        if not self.validated:
            del identity["data"]["validation_samples"]
        return {**identity, **self.method.identity(), "seed": self.seed}

    def config(self) -> Config:
        return self.case.config() | self.method.config() | {"seed": self.seed}
