"""The copy of its plugins that a run keeps among its artifacts, and that `rerun` loads."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from risbeam.extensions import sources
from risbeam.extensions.plugins import IN_FOLDER, loaded_plugin
from risbeam.extensions.sources import SourceFile

FOLDER = "plugins"
MAX_DATA_BYTES = 2**20


def copy_of(names: Sequence[str]) -> tuple[list[str], dict[Path, bytes]]:
    """`plugins` for a run's config.yaml, and the files to write, both relative to its folder."""
    listed: list[str] = []
    files: dict[Path, bytes] = {}
    for number, name in enumerate(names, 1):
        plugin, folder = loaded_plugin(name), Path(FOLDER)
        own: dict[Path, bytes] = {}
        for source in plugin.files:
            own |= _data_files(source) | {source.relative_path: source.text}
        if any(files.get(folder / path, text) != text for path, text in own.items()):
            folder = Path(f"{FOLDER}_{number}")
        files |= {folder / path: text for path, text in own.items()}
        if name.endswith(".py"):
            listed.append(str(folder / plugin.source.relative_path))
        else:
            listed.append(f"{folder}{IN_FOLDER}{plugin.source.name}")
    return listed, files


def in_copy(name: str, artifacts: Path) -> str:
    """The plugin that a run's config.yaml lists as `name`, if the folder `artifacts` holds it."""
    kept = name.startswith(FOLDER) and (artifacts / name.partition(IN_FOLDER)[0]).exists()
    return str(artifacts.resolve() / name) if kept else name


def _data_files(source: SourceFile) -> dict[Path, bytes]:
    """The small files beside it that it names, without which its copy might not run."""
    files = {}
    for name in (Path(text) for text in source.strings if Path(text).suffix not in ("", ".py")):
        path = Path(source.path).parent / name
        below = not name.is_absolute() and ".." not in name.parts
        with suppress(OSError, ValueError):  # Not all such text is the name of a file.
            if below and path.is_file() and path.stat().st_size <= MAX_DATA_BYTES:
                files[source.relative_path.parent / name] = sources.read(str(path))
    return files
