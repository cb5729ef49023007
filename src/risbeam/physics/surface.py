# mypy: ignore-errors
# ruff: noqa
from risbeam.physics.old import IDEAL, OWN_SETTINGS, Surface, _OldNames
from risbeam.physics.surfaces import array_width, register_surface
from risbeam.physics.surfaces.table import GAIN_RANGE_DB, MAX_STATES

SURFACES = _OldNames()
