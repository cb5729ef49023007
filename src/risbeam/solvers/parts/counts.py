"""Checks that the solvers' settings share."""

from risbeam.errors import require


def require_count(value: object, name: str, most: int) -> None:
    """Refuse the setting `method.name` unless it is a whole number from 1 to `most`."""
    usable = isinstance(value, int) and not isinstance(value, bool) and 1 <= value <= most
    require(usable, f"method.{name}", f"a whole number from 1 to {most}", value)
