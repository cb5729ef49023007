"""Write the reference pages from the commands' help, the YAML comments and the docstrings."""

import functools
import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import risbeam
from risbeam.cli.arguments import COMMANDS, command_parser
from risbeam.locations import CONF

FOLDER = Path(__file__).parent / "reference"
NOTICE = "<!-- Written by `make reference`. Edit the source, not this file. -->"
ENTRY = re.compile(r"( *)([\w.]+):(.*?)(?: +# (.*))?")


def commands() -> Iterator[str]:
    yield "# Commands"
    yield (
        "Each command takes [config keys](keys.md) as `KEY=VALUE`. For tab completion, run "
        '`eval "$(risbeam -sc install=bash)"`.'
    )
    for name, text in COMMANDS.items():
        examples = "\n".join(f"risbeam {name} {example}".rstrip() for example in text.examples)
        yield f"## {name}\n\n{text.summary[0].upper()}{text.summary[1:]}.\n\n```sh\n{examples}\n```"
    flags = (action for action in command_parser("train")._actions if action.option_strings)
    rows = (f"| `{', '.join(flag.option_strings)}` | {flag.help} |" for flag in flags)
    yield "## Flags\n\n| flag | meaning |\n|---|---|\n" + "\n".join(rows)


def entries(path: Path, group: str) -> Iterator[tuple[str, str, str]]:
    """Each key with its default and its comment."""
    sections: list[str] = []
    for line in path.read_text().splitlines():
        if found := ENTRY.fullmatch(line):
            indent, name, value, comment = found.groups("")
            sections[len(indent) // 2 :] = [name]
            if (value.strip() or comment) and sections[0] != "defaults":
                yield ".".join(filter(None, [group, *sections])), value.strip(), comment


def keys() -> Iterator[str]:
    yield "# Config keys"
    yield (
        "Set a key as `KEY=VALUE`. A heading such as `model=dqnn` is one choice of a group, and "
        "brings the keys under it. A key without a meaning here has the one that it has above."
    )
    primary = (CONF / "config.yaml").read_text()
    chosen = dict(re.findall(r"^  - (\w+): (\w+)$", primary, re.MULTILINE))
    yield "The default choices are " + ", ".join(f"`{g}={c}`" for g, c in chosen.items()) + "."
    yield from _table("General keys", CONF / "config.yaml", "")
    for group, default in chosen.items():
        first = {"budget": "paper", "method": "search"}.get(group, default)
        for path in sorted((CONF / group).glob("*.yaml"), key=lambda p: (p.stem != first, p.stem)):
            yield from _table(f"{group}={path.stem}", path, "" if group == "launcher" else group)


def _table(title: str, path: Path, group: str) -> Iterator[str]:
    text = path.read_text()
    head = re.match(r"(# .*\n)*", text)[0]
    about = " ".join(line[2:] for line in head.splitlines() if "@package" not in line)
    if base := re.search(r"defaults:\n  - (\w+)\n", text if group else ""):
        about += f" It also has the keys of `{group}={base[1]}`."
    yield f"## {title}\n\n{about.strip()}".strip()
    rows = [
        f"| `{key}` | {value and f'`{value}`'} | {comment} |"
        for key, value, comment in entries(path, group)
    ]
    if rows:
        yield "| key | default | meaning |\n|---|---|---|\n" + "\n".join(rows)


def functions() -> Iterator[str]:
    yield "# Python functions\n\nThese are all the public names. Submodules may change."
    for name in sorted(set(risbeam.__all__) - {"ops"}, key=str.lower):
        yield from _described(f"## risbeam.{name}", name, getattr(risbeam, name))
    yield f"## risbeam.ops\n\n{inspect.getdoc(risbeam.ops)}"
    for name in risbeam.ops.__all__:
        yield from _described(f"### ops.{name}", name, getattr(risbeam.ops, name))


def _described(heading: str, name: str, code: Any) -> Iterator[str]:
    yield heading
    if not (inspect.isclass(code) and issubclass(code, Exception)):
        parameters = inspect.signature(code).parameters.values()
        plain = (each.replace(annotation=each.empty) for each in parameters)
        shown = (re.sub(r"=([A-Z]\w+\(|<).*", "=...", str(each)) for each in plain)
        yield f"`{name}({', '.join(shown)})`"
    yield inspect.cleandoc(code.__doc__)
    members = vars(code).items() if inspect.isclass(code) else ()
    listed = [
        f"- `{key}`: {' '.join(member.__doc__.split())}"
        for key, member in members
        if not key.startswith("_")
        and (inspect.isfunction(member) or isinstance(member, property))
        and member.__doc__
        and re.search(rf"[.`]{key}\b|def {key}\(", _guides())
    ]
    if listed:
        yield "\n".join(listed)


@functools.cache
def _guides() -> str:
    """A class's member is public if a guide or an example uses it."""
    files = [*FOLDER.parent.glob("guides/*.md"), *FOLDER.parent.parent.glob("examples/*.py")]
    return "\n".join(path.read_text(encoding="utf-8") for path in files)


def pages() -> dict[Path, str]:
    parts = {"commands": commands(), "keys": keys(), "python": functions()}
    return {
        FOLDER / f"{n}.md": "\n\n".join([NOTICE, *blocks]) + "\n" for n, blocks in parts.items()
    }


if __name__ == "__main__":
    for page, contents in pages().items():
        page.write_text(contents, encoding="utf-8")
