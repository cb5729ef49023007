"""The config keys that a file carries, which are the defaults of whatever reads it."""

import json
import math
import re
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from risbeam.errors import InputError
from risbeam.files.faults import FileFault
from risbeam.files.gains import NOISE_KEY
from risbeam.files.options import NOISE, POWER, SETTINGS, ReadOptions
from risbeam.files.variables import Numeric, Variables
from risbeam.keys.placement import Config, within
from risbeam.physics.csi import CSI_MODELS
from risbeam.physics.link import LAYOUT_KEYS, Link

ORDER, COLUMNS = "file.element_order", "system.columns"
LEVEL_KEYS = {POWER: "system.power_dbm", NOISE: NOISE_KEY}
# What the elements can do. One source gives all of it.
HARDWARE = ("system.bits", "surface")
SUBCARRIERS = "system.subcarriers"
# What the axes of the channels mean, with the defaults at which they are not written.
LAYOUT = {f"system.{key}": getattr(Link, key) for key in LAYOUT_KEYS}
# Written only where S holds draws, which would otherwise be read as subcarriers.
DRAWS = ("csi.name", "csi.draws")
CARRIED = (*LEVEL_KEYS.values(), *HARDWARE, *LAYOUT, COLUMNS, ORDER)
# In a solution whose elements run down the columns.
BY_COLUMNS = "elements_by_columns"
MAX_SETTINGS_BYTES = 2**20


def settings_for(link: Link, columns: int | None = None, order: str | None = None) -> Config:
    """What to write beside arrays that were made for `link`."""
    carried = CARRIED + DRAWS * link.csi.has_draws
    settings = {key: value for key, value in link.config().items() if within(key, *carried)}
    if link.surface.continuous:
        del settings["system.bits"]  # Nobody chose null, so it is no default for other surfaces.
    return settings | {key: value for key, value in ((COLUMNS, columns), (ORDER, order)) if value}


def as_arrays(settings: Config) -> dict[str, np.ndarray]:
    """Numbers only, which every format and program keeps."""
    levels = {name: np.array(float(settings[k])) for name, k in LEVEL_KEYS.items() if k in settings}
    return levels | {SETTINGS: np.array(bytearray(json.dumps(settings).encode()))}


def settings_in(variables: Variables, beside: str = "") -> Config:
    """Those at the top of the file, or in the struct of the variable `beside`."""
    scope = beside[: beside.rfind(".") + 1]

    def values(name: str, most: int) -> np.ndarray | None:
        array = variables.get(scope + name, variables.get(name))
        if not isinstance(array, Numeric) or math.prod(array.shape) > most or array.is_complex:
            return None
        return np.ravel(array.read(()))

    settings: Config = {}
    if (written := values(SETTINGS, MAX_SETTINGS_BYTES)) is not None:
        settings = json.loads(written.astype(np.uint8).tobytes())
        # A config would evaluate ${...}, call a _target_ and open a surface.file.
        active = re.search(r"\$\{|_target_", json.dumps(settings))
        opens = "surface" in settings or any(within(key, "surface.file") for key in settings)
        if active or opens or not all(within(key, *CARRIED, *DRAWS) for key in settings):
            raise FileFault(f"variable {SETTINGS}: holds more than a file may set; remove it")
    elif BY_COLUMNS in variables and (columns := values("columns", 2**40)) is not None:
        settings = {COLUMNS: int(columns[0]), ORDER: "columns"}
    levels = {key: values(name, 1) for name, key in LEVEL_KEYS.items()}
    return settings | {key: float(level[0]) for key, level in levels.items() if level is not None}


def stated_by(settings: Config) -> set[str]:
    """Their keys. A noise counts only if it was typed for the command that wrote it.

    The paper's noise is in every file and checkpoint, and a user's own file may be in other units.
    """
    was_typed = "surface.name" in settings and settings.get(NOISE_KEY) != Link.noise_dbm
    return {key for key in settings if key != NOISE_KEY or was_typed}


def with_subcarriers(settings: Config, shared: int | None, csi: object, own: Config) -> Config:
    """For channels at hand, whose S is `shared`: subcarriers, unless the model `csi` has draws.

    If risbeam wrote the channels, their `own` settings say which of the two they hold.
    """
    known = isinstance(csi, str) and csi in CSI_MODELS.names()
    has_draws = known and getattr(CSI_MODELS.get(str(csi)), "has_draws", False)
    if shared and "surface.name" in own and has_draws != ("csi.name" in own):
        held = "subcarriers" if has_draws else "draws of the fading"
        raise InputError(
            f"these channels were written with {held} along S, and csi={csi} does not read them "
            f"so; set csi={own.get('csi.name', 'perfect')}, and csi.eta for errors"
        )
    others = {key: value for key, value in settings.items() if key != SUBCARRIERS}
    return others | ({SUBCARRIERS: shared} if shared and not has_draws else {})


def down_columns(settings: Config) -> int | None:
    """The array's width, if `settings` say that its elements run down the columns."""
    return settings.get(COLUMNS) if settings.get(ORDER) == "columns" else None


def with_order(options: ReadOptions, settings: Config) -> ReadOptions:
    """`options`, with a file's own order of elements where they give none."""
    order, columns = options.element_order or settings.get(ORDER), settings.get(COLUMNS)
    if order != "columns":
        return options
    return replace(options, element_order="columns", columns=options.columns or columns)


def merged(
    channels: Mapping[str, object],
    solution: Mapping[str, object] = {},
    typed: Collection[str] = (),
    checkpoint: Mapping[str, object] = {},
    learned_here: bool = False,
) -> Config:
    """What lies beneath the `typed` keys, from the flat keys of the files that a job reads.

    A solution goes before its channels, and so does a checkpoint that `learned_here`. Otherwise
    the channels keep what is not the paper's, and their noise, which belongs to their scale.
    """
    if channels.get(ORDER) == "rows" and solution.get(ORDER) == "columns" and ORDER not in typed:
        raise InputError(
            "the solution's elements run down the columns, and the channels' along the rows; say "
            f"how to read the channels, with {ORDER}=rows or {ORDER}=columns"
        )
    # What risbeam made for users of one antenna stays so, whatever another file brings.
    plain = {key: LAYOUT[key] for key in {*channels, *solution, *checkpoint} & {*LAYOUT}}
    layers = [
        {**plain, **x} if "surface.name" in x else x for x in (channels, solution, checkpoint)
    ]
    channels = layers[0]
    if checkpoint and not learned_here:
        paper = settings_for(Link())
        own = {NOISE_KEY, *(key for key, value in channels.items() if value != paper.get(key))}
        if channels.get(NOISE_KEY) != checkpoint.get(NOISE_KEY):
            own |= {*LEVEL_KEYS.values()}  # A power means nothing beside another's noise.
        if any(within(key, *HARDWARE) for key in own):
            own |= {*HARDWARE}
        layers.append({key: value for key, value in channels.items() if within(key, *own)})
    settings: Config = {}
    for layer in layers:
        if "surface.name" in layer:
            settings = {key: value for key, value in settings.items() if not within(key, "surface")}
        settings |= layer
    return settings
