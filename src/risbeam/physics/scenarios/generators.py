"""Refusing a scenario whose channels do not follow from the generator that it is given."""

import functools
import inspect
import random
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import CodeType
from typing import Any

import numpy as np
import torch

from risbeam.errors import InputError
from risbeam.extensions.registry import is_library
from risbeam.physics.channels import Channels

GENERATORS = (np.random.Generator, np.random.RandomState, random.Random, torch.Generator)
SEEDING = {"default_rng", "RandomState", "Generator", "Random", "seed", "manual_seed"}


def check_follows_seed(subject: str, code: object, draw: Callable[[int], Channels]) -> Channels:
    """Returns `draw(0)`. Fixed channels, as from a file, are fine; fixed random ones are not."""
    first, own = draw(0), sorted({*_own_generators(code, set())})
    if not alike(first, draw(0)):
        fault = "gives other channels each time for one seed, so each job would be tested on others"
    elif own and not alike(first[:1], first[1:]) and alike(first, draw(1)):
        fault = "gives the same channels for every seed, so its test set repeats its training set"
    else:
        return first
    named = f" ({', '.join(own)})" if own else ""
    raise InputError(
        f"{subject} {fault}. Draw from its argument `generator` and not from a random generator "
        f"of its own{named}; for NumPy, make np.random.default_rng(generator.initial_seed())"
    )


def alike(one: Channels, other: Channels) -> bool:
    """Up to rounding, which differs between processors."""
    return one.shape == other.shape and all(
        (a - b).abs().max() <= 1e-4 * a.abs().max()
        for a, b in zip(one.tensors, other.tensors, strict=True)
    )


def _own_generators(code: Any, seen: set[int]) -> Iterator[str]:
    """The names of the generators that `code` uses or seeds, also through the user's functions."""
    owner = code if inspect.ismodule(code) else sys.modules.get(getattr(code, "__module__", ""))
    in_library = is_library(getattr(owner, "__file__", None) or "")
    if id(code) in seen or (in_library and not isinstance(code, functools.partial)):
        return
    seen.add(id(code))
    used = dict(getattr(code, "__dict__", {}))
    if inspect.isfunction(code):
        names = {*_names(code.__code__)}
        used = {name: code.__globals__[name] for name in names & code.__globals__.keys()}
        used |= {name: p.default for name, p in inspect.signature(code).parameters.items()}
        with suppress(ValueError):  # A variable of its closure is not filled yet.
            used |= inspect.getclosurevars(code).nonlocals
        yield from (f"{name}()" for name in SEEDING & names)
    elif inspect.ismethod(code):
        used = {"function": code.__func__, "self": code.__self__}
    elif isinstance(code, functools.partial):
        used = {"function": code.func, **code.keywords}
    elif inspect.isfunction(call := vars(type(code)).get("__call__")):
        used["function"] = call
    for name, value in used.items():
        if isinstance(value, GENERATORS):
            yield f"`{name}`"
        elif not name.startswith("__"):
            yield from _own_generators(value, seen)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in filter(inspect.iscode, code.co_consts):
        yield from _names(inner)
