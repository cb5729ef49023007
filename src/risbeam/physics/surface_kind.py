# mypy: ignore-errors
# ruff: noqa
from risbeam.physics.old import PASSIVE

KINDS = ("active", "star")
