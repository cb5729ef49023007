"""What every command runs inside, from the command line or from Python."""

from collections.abc import Iterator
from contextlib import contextmanager

from risbeam.config.composer import Composer
from risbeam.config.hydra_session import hydra_session
from risbeam.extensions import plugins, registry


@contextmanager
def session(config_dir: str | None) -> Iterator[Composer]:
    # A notebook may have changed its code, or a plugin's file, since the last launch.
    plugins.checked.clear()
    registry.in_use.clear()
    with hydra_session(config_dir) as hydra:
        yield Composer(hydra)
