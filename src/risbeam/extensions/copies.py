"""The copy of its plugins that a run keeps among its artifacts, and that `rerun` loads."""

import json
from collections.abc import Sequence
from pathlib import Path

from risbeam.extensions.plugins import current, plugin_id
from risbeam.extensions.sources import IN_FOLDER, ORIGINS

FOLDER = "plugins"


def copy_of(names: Sequence[str]) -> tuple[list[str], dict[Path, bytes]]:
    """`plugins` for a run's config.yaml, and the files to write, both relative to its folder."""
    listed: list[str] = []
    files: dict[Path, bytes] = {}
    for number, name in enumerate(names, 1):
        sources, folder = list(current().files[plugin_id(name)].values()), Path(FOLDER)
        own = {source.relative_path: source.text for source in sources}
        # No data file is copied, so the copy must look for those beside the original.
        if homes := {str(s.relative_path): s.home for s in sources if b"__file__" in s.text}:
            own[Path(ORIGINS)] = json.dumps(homes, indent=1).encode()
        if any(files.get(folder / path, text) != text for path, text in own.items()):
            folder = Path(f"{FOLDER}_{number}")
        files |= {folder / path: text for path, text in own.items()}
        if name.endswith(".py"):
            listed.append(str(folder / sources[0].relative_path))
        else:
            listed.append(f"{folder}{IN_FOLDER}{sources[0].name}")
    return listed, files


def in_copy(name: str, artifacts: Path) -> str:
    """The plugin that a run's config.yaml lists as `name`, if the folder `artifacts` holds it."""
    kept = name.startswith(FOLDER) and (artifacts / name.partition(IN_FOLDER)[0]).exists()
    return str(artifacts.resolve() / name) if kept else name
