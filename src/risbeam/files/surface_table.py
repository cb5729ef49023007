"""The `surface.*` keys as a `Surface`, with its states read from any file that is named."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from risbeam.errors import InputError, require
from risbeam.files.state_sheets import read_states
from risbeam.files.touchstone import read_touchstone, touchstone_files
from risbeam.keys.validation import checked_settings, checked_value
from risbeam.physics.surface import OWN_SETTINGS, SURFACES, Surface
from risbeam.physics.surface_kind import KINDS

SHARED_KEYS = ("name", "group", "columns")
# They say where a table's states come from. A run or a checkpoint holds the states themselves.
TABLE_FILE_KEYS: dict[str, Any] = {"file": None, "frequency_ghz": None, "rows": {}}


def surface_from(keys: Mapping[str, Any], columns: Any = None) -> Surface:
    """From the `surface.*` keys and `system.columns`."""
    values = {"columns": checked_value(int | None, columns, "system.columns"), **keys}
    if (name := values.get("name")) in (*KINDS, *SURFACES.names()):
        own = {key: values.pop(key) for key in list(values) if key not in SHARED_KEYS}
        if name not in KINDS:
            SURFACES.check_options(name, own)
        values["options"] = own if name in KINDS else SURFACES.complete(name, own)
    named = checked_value(
        str | Path | tuple[str, ...] | None, values.pop("file", None), "surface.file"
    )
    rows = checked_value(dict[str, Any], values.pop("rows", {}), "surface.rows")
    ghz = checked_value(float | None, values.pop("frequency_ghz", None), "surface.frequency_ghz")
    if named is None:
        require(not rows and ghz is None, "surface.file", "given to choose its rows", None)
        return checked_settings(Surface, values, "surface")
    require(values.get("name") == "table", "surface", "table with surface.file", values.get("name"))
    if typed := next((key for key in OWN_SETTINGS["table"] if values.get(key)), None):
        raise InputError(f"surface.{typed} and surface.file are both given; keep one of them")
    if files := touchstone_files(named):
        require(not rows, "surface.rows", "empty for Touchstone files", rows)
        states = read_touchstone(files, ghz)
    else:
        states = read_states(Path(str(named)).expanduser(), rows, ghz)
    try:
        return checked_settings(Surface, values | states, "surface")
    except InputError as error:
        raise InputError(f"surface.file {named}: {error}") from None
