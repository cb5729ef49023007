# mypy: ignore-errors
# ruff: noqa
from risbeam.physics.surfaces.active import Active
