"""From a composed config to checked dataclasses. DictConfig goes no further than here."""

import functools
import os
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, Literal, cast

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from risbeam.config.overrides import URL_KEYS
from risbeam.config.plugins import load_plugins
from risbeam.errors import InputError, UnreadableFileError, require
from risbeam.files.options import ReadOptions
from risbeam.files.reading import ChannelFile, open_channels
from risbeam.networks.catalogue import MODEL_SETTINGS
from risbeam.physics.link import Link
from risbeam.physics.scenario import Scenario
from risbeam.runs.methods import Method
from risbeam.solvers.registry import is_registered
from risbeam.store.databases import Servers
from risbeam.training.source import DataSettings, DrawnSource, FileSource, Source
from risbeam.training.spec import Budget, Case, RateFloor, Training
from risbeam.validation import checked_settings, checked_value, field_types


class JobConfig:
    """Each part is checked when it is first asked for."""

    def __init__(self, config: DictConfig) -> None:
        self.config = config
        try:
            self._values = cast(dict[str, Any], OmegaConf.to_container(config, resolve=True))
        except OmegaConfBaseException as error:
            raise InputError(f"{error.full_key}: {str(error).splitlines()[0]}") from None
        self.plugin_digest = load_plugins(self.value("plugins", tuple[str, ...]))
        self.threads: int | None = self.value("threads", int | None)
        usable = self.threads is None or 1 <= self.threads <= 1024
        require(usable, "threads", "1 to 1024, or null", self.threads)

    def value(self, key: str, hint: Any) -> Any:
        try:
            found = functools.reduce(dict.__getitem__, key.split("."), self._values)
        except (KeyError, TypeError):
            raise InputError(f"{key} is missing from the config") from None
        return checked_value(hint, found, key)

    def section(self, name: str) -> dict[str, Any]:
        return dict(self.value(name, dict[str, Any]))

    def path(self, key: str) -> Path | None:
        text = self.value(key, str | None)
        return Path(text).expanduser().absolute() if text else None

    @property
    def seed(self) -> int:
        return int(self.value("seed", int))

    @property
    def servers(self) -> Servers:
        urls = (self.value(key, str | None) or os.environ.get(v) for key, v in URL_KEYS.items())
        return Servers(self.value("tracking.experiment", str), *(url or None for url in urls))

    @property
    def link(self) -> Link:
        values = {k: v for k, v in self.section("system").items() if k in field_types(Link)}
        return checked_settings(Link, values | {"eta": self.value("csi.eta", float)}, "system")

    @property
    def scenario(self) -> Scenario:
        values = {k: v for k, v in self.section("system").items() if k not in field_types(Link)}
        return checked_settings(Scenario, values, "system")

    @property
    def data(self) -> DataSettings:
        return checked_settings(DataSettings, self.section("data"), "data")

    @property
    def read_options(self) -> ReadOptions:
        return checked_settings(ReadOptions, self.section("file"), "file")

    @property
    def channel_file(self) -> ChannelFile | None:
        """Checked and already closed: good for its sizes and notes, not for its channels."""
        path, options = self.path("channels"), self.read_options
        if path is None:
            return None
        try:
            return _inspect(path, options, path.stat().st_mtime_ns if path.exists() else 0)
        except InputError as error:
            raise UnreadableFileError(str(error)) from error

    @property
    def source(self) -> Source:
        drawn, file, path = (
            DrawnSource(self.scenario, self.data),
            self.channel_file,
            self.path("channels"),
        )
        if file is None or path is None:
            return drawn
        whole = self.value("split", Literal["all", "test"]) == "all"
        held_out = not (whole and self.value("command", str) == "evaluate")
        read = path, self.read_options, file.fingerprint(), file.shape, file.samples
        return FileSource(*read, self.data, held_out)

    @property
    def case(self) -> Case:
        floor = checked_settings(RateFloor, self.section("qos"), "qos")
        return Case(self.source, self.link, floor, self.value("note", str | None) or "")

    @property
    def method(self) -> Method:
        options = self.section("method")
        name = checked_value(str, options.pop("name", None), "method.name")
        from_plugin = is_registered(name) or is_registered(str(options.get("start")))
        checkpoint = self.path("checkpoint")
        # A checkpoint's backbone may come from a plugin too.
        from_plugin |= bool(checkpoint and self.config.plugins)
        return Method(name, options, checkpoint, self.plugin_digest if from_plugin else None)

    @property
    def training(self) -> Training:
        values, case = self.section("model"), self.case
        name = values.pop("name", None)
        require(name in MODEL_SETTINGS, "model.name", f"one of {', '.join(MODEL_SETTINGS)}", name)
        penalty = 0.0
        if name == "idqnn":
            penalty = checked_value(float | None, values.pop("lambda", None), "model.lambda")
        network = checked_settings(MODEL_SETTINGS[name], values, "model")
        training = Training(
            case,
            name,
            network,
            checked_settings(Budget, self.section("budget"), "budget"),
            penalty,
            self.value("csi.draws", int),
            self.seed,
            self.plugin_digest if asdict(network).get("backbone", "paper") != "paper" else None,
        )
        if case.link.bits is None and name != "unfolded":
            # With no quantizer there is no c or lambda to find.
            return replace(training.with_c(1.0), penalty=0.0)
        return training


@functools.lru_cache(maxsize=64)
def _inspect(path: Path, options: ReadOptions, modified: int) -> ChannelFile:
    with open_channels(path, options) as file:
        file.check()
        return file
