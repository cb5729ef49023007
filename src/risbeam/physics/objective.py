# mypy: ignore-errors
# ruff: noqa
from risbeam.physics.design import RATE_OBJECTIVES
from risbeam.physics.objectives import OBJECTIVES, Outcome, register_objective
from risbeam.physics.old import Objective
