"""What surfaces, objectives and CSI models share: a name, config keys, and a registry."""

import pkgutil
from collections.abc import Collection, Mapping
from dataclasses import MISSING, dataclass, field, fields
from importlib import import_module
from typing import Annotated, Any, ClassVar, Generic, TypeVar

from pydantic import Field

from risbeam.errors import InputError, require
from risbeam.extensions.registry import Registry, require_file_name
from risbeam.keys.placement import Config, as_lists
from risbeam.keys.validation import checked_settings, checked_value

MAX_LEVEL_DBM = 300.0
# A level in dB or dBm that double precision can work with.
Level = Annotated[float, Field(ge=-MAX_LEVEL_DBM, le=MAX_LEVEL_DBM)]
# Marks a field that all parts of a kind have, and that is therefore no option of one.
SHARED = {"shared": True}
Sections = Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class Part:
    """A frozen dataclass whose fields are its config keys, which pydantic holds to their types."""

    name: str = field(metadata=SHARED)

    # Keys in its section that are read elsewhere, so that no part may have them.
    foreign_keys: ClassVar[tuple[str, ...]] = ()

    @property
    def family(self) -> str:
        """The words by which a method takes all parts like this one; see `Supports`."""
        return "any"

    def among(self, names: Collection[str]) -> bool:
        return self.name in names or self.family in names

    @classmethod
    def section_of(cls, name: str) -> str:
        """The section of the config that holds its keys."""
        return name

    @classmethod
    def completed(cls, keys: Config, config: Sections) -> Config:
        """Its fields' values: `keys`, and whatever it takes from other sections of `config`."""
        return keys

    @property
    def options(self) -> Config:
        """Its own keys, as plain values."""
        own = (each.name for each in fields(self) if "shared" not in each.metadata)
        return {key: as_lists(getattr(self, key)) for key in own}

    def identity(self) -> Config:
        """What it adds to a job's key and to a checkpoint. This is a stored format."""
        return {"name": self.name} | ({"options": self.options} if self.options else {})

    def words(self) -> list[str]:
        """What it adds to a run's name."""
        return [self.name]


@dataclass(frozen=True, kw_only=True)
class WithArguments:
    """For a part that stands for a plain function, whose further arguments are its keys."""

    arguments: dict[str, Any] = field(default_factory=dict, hash=False)

    @property
    def options(self) -> Config:
        return self.arguments


Kind = TypeVar("Kind", bound=Part)


class Parts(Registry, Generic[Kind]):
    """The parts of one kind. The built-in `my_name` is the class `MyName` in `my_name.py`.

    That file lies in the package of `base`. A plain function is used through the part `adapter`.
    """

    def __init__(self, key: str, inputs: int, base: type[Kind], adapter: type[Kind]) -> None:
        package = import_module(base.__module__)
        names = (module.name for module in pkgutil.iter_modules(package.__path__))
        files = {
            n: f"{package.__name__}.{n}:{n.title().replace('_', '')}" for n in names if n[0] != "_"
        }
        super().__init__(key, key, inputs, files)
        self.base, self.adapter = base, adapter

    def register(self, name: str, code: Any) -> None:
        require_file_name(name, self.key)
        self.add(name, code)

    def from_config(self, config: Sections) -> Kind:
        """`config[key]` is a name, or a dictionary of the name and the keys, or the part itself."""
        given = config[self.key]
        if isinstance(given, self.base):
            return given
        require(isinstance(given, str | Mapping), self.key, "a name or a dictionary", given)
        keys = {"name": given} if isinstance(given, str) else dict(given)
        name = checked_value(str, keys.get("name"), f"{self.key}.name")
        kind = self._class_of(name)
        keys, section = kind.completed(keys, config), kind.section_of(name)
        shared, defaults = {each.name for each in fields(self.base)}, self._defaults_of(kind)
        options = self.config(name) if issubclass(kind, WithArguments) else defaults
        for key in options.keys() & {*shared, *kind.foreign_keys}:
            raise InputError(f"{section}.{key} is a key of risbeam's: rename that option of {name}")
        if issubclass(kind, WithArguments):
            own = {key: keys.pop(key) for key in list(keys) if key not in shared}
            self.check_options(name, own)
            keys["arguments"] = self.complete(name, own)
        for key, default in defaults.items():
            require(key in keys or default is not MISSING, f"{section}.{key}", "given", None)
        return checked_settings(kind, keys, section)

    def config(self, name: str) -> dict[str, Any]:
        if (kind := self._class_of(name)) is self.adapter:
            return super().config(name)
        defaults = self._defaults_of(kind).items()
        return {key: "???" if value is MISSING else as_lists(value) for key, value in defaults}

    def _class_of(self, name: str) -> type[Kind]:
        code = self.get(name)
        return code if isinstance(code, type) and issubclass(code, self.base) else self.adapter

    @staticmethod
    def _defaults_of(kind: type[Part]) -> dict[str, Any]:
        return {
            each.name: each.default if each.default_factory is MISSING else each.default_factory()
            for each in fields(kind)
            if "shared" not in each.metadata
        }


def require_level(key: str, level: float) -> None:
    """Refuse a number that is no `Level`, without the time that pydantic takes."""
    require(abs(level) <= MAX_LEVEL_DBM, key, f"within ±{MAX_LEVEL_DBM:g}", level)
