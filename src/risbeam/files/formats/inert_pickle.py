"""A pickle read as a description: nothing that it names is imported, built or called."""

import pickle
import pickletools
from collections import OrderedDict
from typing import IO, Any, ClassVar

from risbeam.files.faults import FileFault

MEMO_OPCODES = ("PUT", "BINPUT", "LONG_BINPUT")
# Python 2 numbers its memo from 1, and an optimised pickle may leave gaps.
MEMO_SLACK = 2**16


class Recipe:
    """The record of a call that the pickle asked for: `maker(*arguments)`, then `state`."""

    maker: ClassVar[str] = ""
    arguments: tuple[Any, ...] = ()
    state: Any = None
    entries: dict[Any, Any]

    def __new__(cls, *arguments: Any, **_: Any) -> "Recipe":
        recipe = super().__new__(cls)
        recipe.arguments = arguments
        recipe.entries = {}
        return recipe

    def __setstate__(self, state: Any) -> None:
        self.state = state

    def __call__(self, *arguments: Any) -> "Recipe":
        return Recipe(*arguments)

    # Pickles of dict and list subclasses fill them through these.
    def __setitem__(self, key: Any, value: Any) -> None:
        self.entries[key] = value

    def extend(self, items: Any) -> None:
        pass


class _Describer(pickle.Unpickler):
    def __init__(self, stream: IO[bytes], references: list[Any]) -> None:
        super().__init__(stream, encoding="latin1")
        self.references = references

    def find_class(self, module: str, name: str) -> type:
        if (module, name) == ("collections", "OrderedDict"):
            return OrderedDict
        return type("Recipe", (Recipe,), {"maker": f"{module}.{name}"})

    def persistent_load(self, reference: Any) -> Any:
        # The legacy format refers to a module's class, with its source, in this way.
        if reference[0] == "module":
            return reference[1]
        self.references.append(reference)
        return reference


def describe_pickle(stream: IO[bytes], references: list[Any]) -> Any:
    """The next pickle in `stream`, as plain containers with a Recipe in place of each object.

    Its references to data outside the pickle stay as they are, and are added to `references`.
    """
    start = stream.tell()
    # The unpickler allocates whatever a length or a memo index asks for, so check them first.
    for count, (opcode, argument, _) in enumerate(pickletools.genops(stream)):
        if opcode.name in MEMO_OPCODES and int(argument or 0) > count + MEMO_SLACK:
            raise FileFault("damaged: its list of variables refers to more than it holds")
    stream.seek(start)
    return _Describer(stream, references).load()
