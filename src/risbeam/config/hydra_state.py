"""The adapter to Hydra's global state, which a program that uses Hydra finds as it left it.

Hydra keeps its state in singletons, and its own context managers put back only one of them.
"""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from hydra import initialize_config_dir, version
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.core.singleton import Singleton
from hydra.core.utils import JobRuntime

from risbeam.locations import CONF

PRIMARY = "config"
HYDRAS_RESOLVERS = ("now", "hydra", "python_version")


@contextmanager
def own_hydra() -> Iterator[Any]:
    """A Hydra for conf/. It is not the global one, so a user's code may still initialise that."""
    # Hydra's plugins store their configs once, on import, so that must outlast us.
    Plugins.instance()
    shared, store, job = GlobalHydra.instance(), ConfigStore.instance(), JobRuntime()
    base, running = version.VersionBase.instance(), HydraConfig.instance()
    found = store.repo, job.conf, base.version_base, running.cfg
    outer, resolvers = shared.hydra, Singleton.get_state()["omegaconf_resolvers"]
    try:
        # Many programs store a "config", which Hydra would take for the schema of ours.
        store.repo = {k: copy.copy(v) for k, v in store.repo.items() if k != f"{PRIMARY}.yaml"}
        job.conf = copy.deepcopy(job.conf)
        shared.clear()
        initialize_config_dir(str(CONF), "risbeam", version_base="1.3")
        own = shared.hydra
        shared.clear()
        yield own
    finally:
        store.repo, job.conf, base.version_base, running.cfg = found
        shared.hydra = outer
        _put_back(resolvers)


def _put_back(found: dict[str, Any]) -> None:
    """Those that Hydra replaced. OmegaConf has no getter, so they go through Hydra's state."""
    state = Singleton.get_state()
    resolvers = {k: v for k, v in state["omegaconf_resolvers"].items() if k not in HYDRAS_RESOLVERS}
    resolvers |= {name: found[name] for name in HYDRAS_RESOLVERS if name in found}
    # The state holds copies of the singletons, and the program may refer to the originals.
    instances = {kind: kind() for kind in (*state["instances"], Plugins)}
    Singleton.set_state({"instances": instances, "omegaconf_resolvers": resolvers})
