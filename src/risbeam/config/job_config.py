"""From a composed config to checked dataclasses."""

import functools
import os
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, TypeVar

from torch import Tensor

from risbeam.config.composer import search_space
from risbeam.config.editing import Sections, resolved
from risbeam.config.overrides import URL_KEYS
from risbeam.config.own_code import OwnCode
from risbeam.data.case import Case
from risbeam.data.estimator_training import EstimatorTraining
from risbeam.data.learned import count_seen, learned_from, require_unseen
from risbeam.data.source import DataSettings, DrawnSource, FileSource, Source
from risbeam.errors import InputError, reading_input, require
from risbeam.files.options import ReadOptions
from risbeam.files.reading import ChannelFile, open_channels
from risbeam.files.settings import with_order
from risbeam.files.solutions import solution_settings
from risbeam.files.surface_table import with_states
from risbeam.keys.placement import Config, field_keys
from risbeam.keys.validation import checked_settings, checked_value, field_types
from risbeam.networks.catalogue import has_penalty, network_settings
from risbeam.networks.checkpoint import TrainedModel, load_checkpoint
from risbeam.physics.channels import Shape
from risbeam.physics.design import ANY_OBJECTIVE, Supports
from risbeam.physics.link import SYSTEM_KEYS, Link
from risbeam.physics.scenarios.drawing import AnyScenario
from risbeam.physics.scenarios.paper import PAPER_SCENARIO, Scenario
from risbeam.physics.scenarios.registered import RegisteredScenario, is_site, own_options
from risbeam.physics.scenarios.site import Site
from risbeam.physics.surfaces.ideal import IDEAL
from risbeam.runs.methods import DesignFor, Method
from risbeam.solvers.as_if_ideal import as_ideal
from risbeam.store.databases import Servers
from risbeam.store.folder import CHECKPOINT, Store
from risbeam.store.models import RUNS_SCHEME, find_artifact
from risbeam.training.imitation import Imitation, teachers_link
from risbeam.training.schedulers import checked_scheduler
from risbeam.training.spec import Training
from risbeam.training.warm_start import WarmStart

Section = TypeVar("Section")
# The channel files that the jobs of one command have read, so that each is read once.
OpenFiles = dict[tuple[Path, ReadOptions], FileSource]


class JobConfig:
    """Each part is checked when it is first asked for.

    `stated` are the keys whose values come from the user or from a file, and not from a default.
    """

    def __init__(
        self, config: Sections, stated: frozenset[str] = frozenset(), files: OpenFiles | None = None
    ) -> None:
        self.config, self.stated, self._files = config, stated, {} if files is None else files
        self._values = resolved(config)
        self.plugins: tuple[str, ...] = self.value("plugins", tuple[str, ...])
        self.own_code = OwnCode(self.plugins)
        self.command: str = self.value("command", str)
        self.threads: int | None = self.value("threads", int | None)
        usable = self.threads is None or 1 <= self.threads <= 1024
        require(usable, "threads", "1 to 1024, or null", self.threads)

    def __getstate__(self) -> dict[str, Any]:
        # A study takes it to its workers, perhaps by a file, and a URL may hold a password.
        return vars(self) | {"_values": self._values | {"tracking": self.config["tracking"]}}

    def with_tree(self, config: Sections, same_files: bool = False) -> "JobConfig":
        """The same job with other values, as in a trial. `same_files` spares reading them."""
        other = JobConfig(config, self.stated, self._files)
        if same_files:
            vars(other).update(_whole_file=self._whole_file, trained=self.trained)
        return other

    def set_note(self, text: str) -> None:
        """Before its `case` is asked for."""
        self.config["note"], self._values["note"] = text.replace("${", "\\${"), text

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

    @functools.cached_property
    def searched(self) -> list[str]:
        """The keys that `tune` draws."""
        return [each.key for each in search_space(self.config)] if self.command == "tune" else []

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
    def servers(self) -> Servers:
        urls = (self.value(key, str | None) or os.environ.get(v) for key, v in URL_KEYS.items())
        experiment = self.value("tracking.experiment", str | None) or None
        return Servers.of(self.store, experiment, *(url or None for url in urls))

    def model_file(self, key: str) -> Path | None:
        """The checkpoint that this key names, by its path or as runs:/RUN_ID."""
        text = self.value(key, str | None)
        if text and text.startswith(RUNS_SCHEME):
            return find_artifact(text, CHECKPOINT, self.store, self.servers)
        return self.path(key)

    @property
    def _model_key(self) -> str:
        return "checkpoint" if self.value("checkpoint") or self.command == "evaluate" else "init"

    @functools.cached_property
    def trained(self) -> TrainedModel | None:
        """The model that it tests, or that its training starts from."""
        with reading_input():
            path = self.model_file(self._model_key)
            return load_checkpoint(path) if path else None

    @functools.cached_property
    def solution_keys(self) -> Config:
        """The keys that its solution, or its log of measurements, carries."""
        key = {"evaluate": "solution", "board": "solution", "estimate": "measurements"}
        path = self.path(key[self.command]) if self.command in key else None
        with reading_input():
            return solution_settings(path) if path else {}

    @functools.cached_property
    def surface_keys(self) -> Sections:
        """With the states that its table's file holds."""
        return with_states(self.section("surface"), self.section("system"))

    @functools.cached_property
    def _link_anywhere(self) -> Link:
        return Link.from_config(self._values | {"surface": self.surface_keys})

    @functools.cached_property
    def link(self) -> Link:
        link = self._link_anywhere
        at_site = is_site(self.value("system").get("name")) and not self.path("channels")
        return replace(link, surface=link.surface.at_site(self.scenario.site)) if at_site else link

    @property
    def design_for(self) -> DesignFor:
        """On the ideal surface there is nothing to ignore."""
        asked: DesignFor = self.value("design_for", DesignFor)
        if asked != "actual":
            as_ideal(self.link)  # It refuses a surface that has no ideal form.
        return "actual" if self.link.surface == IDEAL else asked

    @functools.cached_property
    def scenario(self) -> AnyScenario:
        values = {k: v for k, v in self.section("system").items() if k not in SYSTEM_KEYS}
        name = checked_value(str, values.pop("name", PAPER_SCENARIO), "system.name")
        values = own_options(name, values)
        if name == PAPER_SCENARIO:
            return checked_settings(Scenario, values, "system")
        if is_site(name) and self._link_anywhere.surface.sides == 2:
            values["two_sided"] = True
        return RegisteredScenario.named(name, values)

    @property
    def site(self) -> Site | None:
        """Unless a file takes its place."""
        has_file = self.value("channels") or self.command in ("board", "estimate")
        is_drawn = not has_file and is_site(self.value("system").get("name"))
        return self.scenario.site if is_drawn else None

    @functools.cached_property
    def data(self) -> DataSettings:
        return self.read(DataSettings, "data")

    @property
    def read_options(self) -> ReadOptions:
        system = {key: self.section("system").get(key) for key in ("columns", "subcarriers")}
        options = checked_settings(ReadOptions, self.section("file") | system, "file")
        return with_order(options, self.solution_keys)

    @functools.cached_property
    def _whole_file(self) -> FileSource | None:
        if (path := self.path("channels")) is None:
            return None
        if (place := (path, self.read_options)) not in self._files:
            close_all(self._files)  # One file's values in memory at a time.
            # Sizes are checked before the values are read, but another file may bring these keys.
            alone = not any(map(self.value, ("checkpoint", "init", "solution")))
            keys = {"user_antennas", "observers"} & self.section("system").keys() if alone else ()
            rows = Link.from_config({"system": {k: self.value(f"system.{k}") for k in keys}})
            with reading_input():
                self._files[place] = FileSource(open_channels(*place, rows), DataSettings(), False)
        return self._files[place]

    @property
    def channel_file(self) -> ChannelFile | None:
        return self._whole_file.file if self._whole_file else None

    @property
    def shape(self) -> Shape:
        return (self.channel_file or self.source(held_out=False)).shape

    def source(self, held_out: bool) -> Source:
        if self._whole_file is None:
            return DrawnSource(self.scenario, self.data, self.link.csi.shown_draws)
        return replace(self._whole_file, data=self.data, held_out=held_out)

    @functools.cached_property
    def _learned_from(self) -> Tensor | None:
        if self.trained is None or self.command in ("solve", "export"):
            return self.trained.learned_from if self.trained else None
        settled = self.value("split") is not None or "data.seed" in self.stated
        path = self.model_file(self._model_key)
        return learned_from(self.trained, path, self._whole_file, settled)

    @property
    def learned_here(self) -> bool:
        """Whether its checkpoint learned from samples of its file of channels."""
        return bool(self._whole_file and count_seen(self._whole_file, self._learned_from))

    @functools.cached_property
    def case(self) -> Case:
        """Where a part of its file is learned from, only the test part is scored."""
        split, tests = (
            self.value("split", Literal["all", "test"] | None),
            self.command == "evaluate",
        )
        learns = not tests or self.link.csi.holds_out_training or self.learned_here
        if split == "all" and tests and learns and self.channel_file:
            raise InputError(
                "split=all would score samples that the network or the channel estimator learned "
                "from; leave it out, to score the test part"
            )
        source = self.source(held_out=learns or split == "test")
        if self.trained:
            key = self._model_key
            require_unseen(source, self._learned_from, key, self.model_file(key))
        labels = [self.value("fresh"), self.value("code_version")]
        training = EstimatorTraining(source, self.store.root / "estimators", labels)
        link, note = self.link.learning_from(training), self.value("note", str | None) or ""
        return Case(source, link, note=note, **self.placed(Case))

    @functools.cached_property
    def method(self) -> Method:
        options, checkpoint = self.section("method"), self.model_file("checkpoint")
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
        network.supports.require(case.source.shape, case.link, f"model={name}")
        if teacher := training.imitation.method:
            subject = f"imitation.method={teacher}"
            Supports(ANY_OBJECTIVE).require(case.source.shape, case.link, subject)
            problem = case.source.shape, teachers_link(case.link)
            training.imitation.teacher().supports.require(*problem, subject)
        if case.link.bits is None and network.has_steepness:
            training = training.with_c(1.0)  # With no quantizer there is no c to find.
        has_f_cons = network.has_f_cons(case.source.shape, case.link)
        return training if has_f_cons else replace(training, penalty=0.0)


def close_all(files: OpenFiles) -> None:
    """They open again when their channels are needed."""
    for source in files.values():
        source.file.close()
