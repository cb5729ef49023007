"""The key `init`: a training that starts from the weights of a checkpoint."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path

from risbeam.errors import InputError
from risbeam.networks.catalogue import misfit, outline_network
from risbeam.networks.checkpoint import load_checkpoint
from risbeam.networks.protocol import NetworkSettings
from risbeam.physics.channels import Shape
from risbeam.physics.link import LAYOUT_KEYS, Link


@dataclass(frozen=True)
class WarmStart:
    """Only the contents of the file count towards an identity. `run_id` is the run that made it."""

    sha256: str
    path: Path = field(compare=False)
    run_id: str | None = field(default=None, compare=False)

    @classmethod
    def of(cls, path: Path, artifact_root: Path) -> "WarmStart":
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        in_store = path.resolve().is_relative_to(artifact_root)
        run_id = path.resolve().relative_to(artifact_root).parts[0] if in_store else None
        return cls(digest, path, run_id)

    @property
    def source(self) -> str:
        """As a config names it. A run's id still finds it after the store has moved."""
        return f"runs:/{self.run_id}" if self.run_id else str(self.path)

    def check_fits(self, settings: NetworkSettings, shape: Shape, link: Link) -> None:
        """Refuse a network that these weights do not fit, and name the keys that differ."""
        origin, network = load_checkpoint(self.path), outline_network(settings, shape, link)
        origin.network.check(link)
        sizes = [key for key in shape.sizes if key not in network.adapts_to]
        before, now = (
            {f"system.{key}": getattr(each, key) for key in sizes} for each in (origin.shape, shape)
        )
        problem = misfit(origin.network.state_dict(), network) if before == now else "other sizes"
        if problem:
            before |= _keys_of(origin.settings, origin.shape, origin.link)
            now |= _keys_of(settings, shape, link)
            if type(settings) is not type(origin.settings):
                problem, before = f"it is a checkpoint of model={origin.name}", {}
            shared = (key for key in before if key in now and before[key] != now[key])
            differ = "".join(f"; {k} is {now[k]} here and {before[k]} there" for k in shared)
            raise InputError(f"init={self.source} does not fit: {problem}{differ}")


def _keys_of(settings: NetworkSettings, shape: Shape, link: Link) -> dict[str, object]:
    system = {key: getattr(link, key) for key in ("bits", *LAYOUT_KEYS)}
    keys = {f"system.{k}": v for k, v in (system | {"users": link.users(shape.users)}).items()}
    return keys | {f"model.{key}": value for key, value in vars(settings).items() if key != "c"}
