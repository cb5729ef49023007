# mypy: ignore-errors
# ruff: noqa
from risbeam.physics.surfaces.star import Star
