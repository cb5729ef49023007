"""From a composed config to checked dataclasses."""

import functools
import os
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, TypeVar

from risbeam.config.editing import Sections, resolved
from risbeam.config.overrides import URL_KEYS
from risbeam.config.own_code import OwnCode
from risbeam.data.case import Case
from risbeam.data.estimator_training import EstimatorTraining
from risbeam.data.source import DataSettings, DrawnSource, FileSource, Source
from risbeam.errors import InputError, UnreadableFileError, require
from risbeam.files.options import ReadOptions
from risbeam.files.reading import ChannelFile, open_channels
from risbeam.files.surface_table import surface_from
from risbeam.keys.placement import field_keys
from risbeam.keys.validation import checked_settings, checked_value, field_types
from risbeam.networks.catalogue import has_penalty, network_settings
from risbeam.physics.csi import RegisteredCsi
from risbeam.physics.link import Link
from risbeam.physics.objective import Objective
from risbeam.physics.scenarios.drawing import AnyScenario
from risbeam.physics.scenarios.paper import PAPER_SCENARIO, Scenario
from risbeam.physics.scenarios.registered import RegisteredScenario, is_site
from risbeam.physics.scenarios.site import Site
from risbeam.physics.surface import IDEAL
from risbeam.physics.surface_kind import PASSIVE
from risbeam.runs.methods import DesignFor, Method
from risbeam.solvers.as_if_ideal import as_ideal
from risbeam.store.archive import Archive
from risbeam.store.databases import Servers, experiment_or_default
from risbeam.store.folder import CHECKPOINT, Store
from risbeam.store.models import RUNS_SCHEME, find_artifact
from risbeam.training.imitation import Imitation, teachers_link
from risbeam.training.schedulers import checked_scheduler
from risbeam.training.spec import Training
from risbeam.training.warm_start import WarmStart

Section = TypeVar("Section")


class JobConfig:
    """Each part is checked when it is first asked for."""

    def __init__(self, config: Sections, stated: frozenset[str] = frozenset()) -> None:
        self.config, self.stated = config, stated
        self._values = resolved(config)
        self.plugins: tuple[str, ...] = self.value("plugins", tuple[str, ...])
        self.own_code = OwnCode(self.plugins)
        self.command: str = self.value("command", str)
        self.threads: int | None = self.value("threads", int | None)
        usable = self.threads is None or 1 <= self.threads <= 1024
        require(usable, "threads", "1 to 1024, or null", self.threads)

    def with_tree(self, config: Sections) -> "JobConfig":
        """The same job with other values, as in a study's trial."""
        return JobConfig(config, self.stated)

    def value(self, key: str, hint: Any = object) -> Any:
        try:
            found = functools.reduce(dict.__getitem__, key.split("."), self._values)
        except (KeyError, TypeError):
            raise InputError(f"{key} is missing from the config") from None
        return found if hint is object else checked_value(hint, found, key)

    def read(self, kind: type[Section], section: str) -> Section:
        return checked_settings(kind, self.section(section), section)

    def placed(self, kind: Any, section: str | None = None) -> dict[str, Any]:
        """The values for the fields of `kind`, each from its own key."""
        hints, keys = field_types(kind), field_keys(kind, section)
        return {name: self.value(key, hints[name]) for name, key in keys.items()}

    def section(self, name: str) -> dict[str, Any]:
        return dict(self.value(name, dict[str, Any]))

    def path(self, key: str) -> Path | None:
        text = self.value(key, str | None)
        return Path(text).expanduser().absolute() if text else None

    @property
    def seed(self) -> int:
        return int(self.value("seed", int))

    @property
    def metrics(self) -> dict[str, str]:
        """The digest of each metric that is asked for, by its name."""
        return self.own_code.of_metrics(self.value("metrics", tuple[str, ...]))

    @functools.cached_property
    def store(self) -> Store:
        return Store(self.value("store", str))

    @property
    def archive(self) -> Archive | None:
        path = self.path("archive")
        return Archive(path) if path else None

    @property
    def servers(self) -> Servers:
        urls = (self.value(key, str | None) or os.environ.get(v) for key, v in URL_KEYS.items())
        experiment = experiment_or_default(self.value("tracking.experiment", str | None))
        return Servers(experiment, *(url or None for url in urls))

    @property
    def checkpoint(self) -> Path | None:
        return self.model_file("checkpoint")

    def model_file(self, key: str) -> Path | None:
        """The checkpoint that this key names, by its path or as runs:/RUN_ID."""
        text = self.value(key, str | None)
        if text and text.startswith(RUNS_SCHEME):
            return find_artifact(text, CHECKPOINT, self.store, self.servers)
        return self.path(key)

    @functools.cached_property
    def link(self) -> Link:
        system, name = self.section("system"), self.value("objective", str)
        floors = self.value("qos.min_rates", tuple[float, ...] | None)
        site, surface = None, self.section("surface")
        if is_site(system.get("name")) and not self.path("channels"):
            site = self.scenario.site
        if site and surface.get("name") == "star":
            surface["behind"] = _users_behind(site, surface.get("behind"))
        energy = self.section("energy") if name == "energy_efficiency" else {}
        values = {k: v for k, v in system.items() if k in field_types(Link)} | {
            "eta": self.value("csi.eta"),
            "surface": surface_from(surface, site.width if site else system.get("columns")),
            "objective": Objective(name, floors, energy),
            "csi_model": RegisteredCsi.from_keys(self.section("csi")),
        }
        return checked_settings(Link, values, "system")

    @property
    def design_for(self) -> DesignFor:
        """On the ideal surface there is nothing to ignore."""
        asked: DesignFor = self.value("design_for", DesignFor)
        usable = asked == "actual" or self.link.kind is PASSIVE
        require(usable, "design_for", f"actual with surface={self.link.surface.name}", asked)
        return "actual" if self.link.surface == IDEAL else asked

    @functools.cached_property
    def scenario(self) -> AnyScenario:
        values = {k: v for k, v in self.section("system").items() if k not in field_types(Link)}
        name = checked_value(str, values.pop("name", PAPER_SCENARIO), "system.name")
        if name == PAPER_SCENARIO:
            return checked_settings(Scenario, values, "system")
        if is_site(name) and self.value("surface").get("name") == "star":
            values["two_sided"] = True
        return RegisteredScenario.named(name, values)

    @property
    def data(self) -> DataSettings:
        return self.read(DataSettings, "data")

    @property
    def read_options(self) -> ReadOptions:
        columns = {"columns": self.section("system").get("columns")}
        return checked_settings(ReadOptions, self.section("file") | columns, "file")

    @functools.cached_property
    def channel_file(self) -> ChannelFile | None:
        """Checked and already closed: good for its sizes and notes, not for its channels."""
        path, options = self.path("channels"), self.read_options
        if path is None:
            return None
        try:
            files = [path, *(sorted(path.iterdir()) if path.is_dir() else ())]
            return _inspect(path, options, tuple(f.stat().st_mtime_ns for f in files if f.exists()))
        except InputError as error:
            raise UnreadableFileError(str(error)) from error

    def source(self, held_out: bool) -> Source:
        file, path = self.channel_file, self.path("channels")
        if file is None or path is None:
            return DrawnSource(self.scenario, self.data)
        read = path, self.read_options, file.fingerprint(), file.shape, file.samples
        return FileSource(*read, self.data, held_out)

    @functools.cached_property
    def case(self) -> Case:
        whole = self.value("split", Literal["all", "test"]) == "all" and self.command == "evaluate"
        link, note = self.link, self.value("note", str | None) or ""
        source = self.source(held_out=not whole or link.csi.holds_out_training)
        if link.csi_model.name:
            labels = [self.value("fresh"), self.value("code_version")]
            training = EstimatorTraining(source, self.store.root / "estimators", labels)
            link = replace(link, csi_model=replace(link.csi_model, training=training))
        return Case(source, link, note=note, **self.placed(Case))

    @property
    def method(self) -> Method:
        options, checkpoint = self.section("method"), self.checkpoint
        name = checked_value(str, options.pop("name", None), "method.name")
        digest = self.own_code.of_method([name, options.get("start")], checkpoint)
        return Method(name, options, checkpoint, digest, design_for=self.design_for)

    @property
    def training(self) -> Training:
        options, placed = self.section("model"), self.placed(Training)
        name = checked_value(str, options.pop("name", None), "model.name")
        del options["loss"]
        penalty = 0.0
        if has_penalty(name):
            penalty = checked_value(float | None, options.pop("lambda", None), "model.lambda")
        network = network_settings(name, options)
        placed["optimizer"].pop("_partial_", None)
        placed["scheduler"] = checked_scheduler(placed["scheduler"])
        if placed["imitation"].method is None:
            placed["imitation"] = Imitation()
        case = self.case
        if self.design_for != "actual":
            case = replace(case, link=as_ideal(case.link))
        init = None
        if weights := self.model_file("init"):
            init = WarmStart.of(weights, self.store.artifact_root)
            init.check_fits(network, case.source.shape, case.link)
        training = Training(
            case,
            name,
            network,
            penalty=penalty,
            plugin_digest=self.own_code.of_network(network),
            own_code=self.own_code.of_training(placed),
            init=init,
            **placed,
        )
        network.supports.require(case.source.shape, case.link, f"model={name}", "model=dqnn")
        if teacher := training.imitation.method:
            require(
                case.link.kind is PASSIVE,
                "surface",
                "passive with imitation.method",
                case.link.surface.name,
            )
            problem = case.source.shape, teachers_link(case.link)
            training.imitation.teacher().supports.require(*problem, f"imitation.method={teacher}")
        if case.link.bits is None and network.has_steepness:
            # With no quantizer there is no c or lambda to find.
            return replace(training.with_c(1.0), penalty=0.0)
        return training


def _users_behind(site: Site, typed: Any) -> list[int]:
    behind = site.users_behind()
    expected = f"empty with system=geometric, where the users' places give {behind}"
    require(not typed or typed == behind, "surface.behind", expected, typed)
    return behind


@functools.lru_cache(maxsize=64)
def _inspect(path: Path, options: ReadOptions, modified: tuple[int, ...]) -> ChannelFile:
    with open_channels(path, options) as file:
        file.check()
        return file
