"""Write the reference pages from the help, the YAML comments, the docstrings and `Supports`."""

import functools
import inspect
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

import risbeam
from risbeam.cli.arguments import COMMANDS, command_parser
from risbeam.locations import CONF
from risbeam.networks.catalogue import network_settings
from risbeam.physics.channels import Shape
from risbeam.physics.design import Supports
from risbeam.physics.objectives import OBJECTIVES
from risbeam.physics.surfaces import SURFACES
from risbeam.runs.evaluation import _Replay
from risbeam.solvers.registry import SOLVERS, make_solver

FOLDER = Path(__file__).parent / "reference"
NOTICE = "<!-- Written by `make reference`. Edit the source, not this file. -->"
ENTRY = re.compile(r"( *)([\w.]+):(.*?)(?: +# (.*))?")
# The keys without which a part cannot be built.
NEEDED = {"table": {"gain_db": [-1, -5], "phase_deg": [0, 92]}, "star": {"behind": [2]}}
PILOTS = {"name": "pilots", "estimator": "ls", "pilots": 32}
# A guide says all that these docstrings say, so the page of functions has only their first lines.
GUIDES = {
    "channels": ["Channels"],
    "extending": ["register_loss", "register_model", "register_solver"],
    "pilots": ["register_estimator"],
    "problem": [
        "Objective",
        "Outcome",
        "register_csi",
        "register_metric",
        "register_objective",
        "register_surface",
    ],
    "python": ["run"],
    "quantizers": ["register_quantizer"],
}


def commands() -> Iterator[str]:
    yield "# Commands"
    yield (
        "Each command takes [config keys](keys.md) as `KEY=VALUE`, and its `--help` has more "
        'examples. For tab completion, run `eval "$(risbeam -sc install=bash)"`.'
    )
    for name, text in COMMANDS.items():
        example = f"risbeam {name} {text.examples[0]}".rstrip()
        yield f"## {name}\n\n{text.summary[0].upper()}{text.summary[1:]}.\n\n```sh\n{example}\n```"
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
        "brings the keys under it. A key is explained where it first appears. Hydra's own keys "
        "work as usual. [Solvers](../solvers.md) lists further methods, which have no keys."
    )
    primary = (CONF / "config.yaml").read_text()
    chosen = dict(re.findall(r"^  - (\w+): (\w+)$", primary, re.MULTILINE))
    yield "The default choices are " + ", ".join(f"`{g}={c}`" for g, c in chosen.items()) + "."
    meanings: set[tuple[str, str]] = set()
    yield from _table("General keys", CONF / "config.yaml", "", meanings)
    for group, default in chosen.items():
        first = {"budget": "paper", "method": "search"}.get(group, default)
        for path in sorted((CONF / group).glob("*.yaml"), key=lambda p: (p.stem != first, p.stem)):
            if group == "method" and len([*entries(path, group)]) == 1:
                continue
            section = "" if group == "launcher" else group
            yield from _table(f"{group}={path.stem}", path, section, meanings)


def _table(title: str, path: Path, group: str, meanings: set[tuple[str, str]]) -> Iterator[str]:
    """Only a key that adds to the `meanings` so far gets a row."""
    text = path.read_text()
    head = re.match(r"(# .*\n)*", text)[0]
    about = " ".join(line[2:] for line in head.splitlines() if "@package" not in line)
    rows, repeated = [], []
    for key, value, comment in entries(path, group):
        name = key.rpartition(".")[2]
        if key.startswith("hydra.") and path.stem == "config":
            continue
        if (key, value) == (f"{group}.name", path.stem):
            about = f"{comment and comment[0].upper() + comment[1:] + '.'} {about}"
        elif any(name == seen and meaning.startswith(comment) for seen, meaning in meanings):
            repeated.append(f"`{key}={value}`")
        else:
            meanings.add((name, comment))
            rows.append(f"| `{key}` | {value and f'`{value}`'} | {comment} |")
    yield f"## {title}\n\n{about.strip()}".strip()
    if rows:
        yield "| key | default | meaning |\n|---|---|---|\n" + "\n".join(rows)
    facts = [f"sets {', '.join(repeated)}"] if repeated else []
    if base := re.search(r"defaults:\n  - (\w+)\n", text if group else ""):
        facts.insert(0, f"builds on `{group}={base[1]}`")
    if facts:
        yield f"It {'also ' if rows else ''}{', and '.join(facts)}."


def methods() -> Iterator[str]:
    yield "# Which method takes which problem"
    yield (
        "Each row changes one thing in the default problem. Where a cell is empty, risbeam refuses "
        "the job before it starts. The *default method*, which runs if you name none, is `search` "
        "where it can be used, and otherwise `gradient`."
    )
    problems, columns = _problems(), {}
    for name, supports in _methods().items():
        answers = tuple(_takes(supports, **problem) for problem in problems.values())
        columns.setdefault(answers, []).append(f"`{name}`")
    columns = dict(sorted(columns.items(), key=lambda column: -sum(column[0])))
    rows: dict[tuple[bool, ...], list[str]] = {}
    for problem, answers in zip(problems, zip(*columns, strict=True), strict=True):
        assert any(answers), f"{problem} is not a valid problem; does it need keys in NEEDED?"
        rows.setdefault((problem.partition("=")[0], *answers), []).append(problem)
    lines = [["problem", *map(", ".join, columns.values())]]
    for (_, *answers), alike in rows.items():
        lines.append([", ".join(alike), *("yes" if answer else "" for answer in answers)])
    head, *body = (f"| {' | '.join(line)} |" for line in lines)
    yield "\n".join([head, "|---" * len(lines[0]) + "|", *body])
    yield (
        "A few solvers have [further needs](../solvers.md), such as subcarriers or a small N. "
        "Some rows cannot be combined, as their guides say."
    )


def _methods() -> dict[str, Supports]:
    found = {name: make_solver(name).supports for name in _built_in(SOLVERS)}
    for path in sorted((CONF / "model").glob("*.yaml")):
        keys = {key: value for key, value in _model_keys(path).items() if key != "lambda"}
        found[path.stem] = network_settings(keys.pop("name"), keys).supports
    return found | {"solution=FILE": _Replay.supports}


def _built_in(registry: Any) -> list[str]:
    return sorted(filter(registry.is_built_in, registry.names()))


def _model_keys(path: Path) -> dict[str, Any]:
    keys = yaml.safe_load(path.read_text())
    base, *_ = keys.pop("defaults", [None])
    return (_model_keys(path.with_stem(base)) if base else {}) | keys


def _problems() -> dict[str, dict[str, Any]]:
    """Each row's title, and its arguments for `_takes`."""
    found: dict[str, dict[str, Any]] = {
        "[wideband](../guides/wideband.md)": {"subcarriers": 4},
        "[statistical CSI](../guides/wideband.md#statistical-csi)": {"csi": "statistical"},
        "[several antennas](../guides/antennas.md)": {"user_antennas": 2},
        "[observers](../guides/observers.md)": {"observers": 1},
        "`csi.eta`": {"eta": 0.1},
        "[pilots](../guides/pilots.md)": {"csi": PILOTS},
        "[cascades](../guides/channels.md#give-a-cascade-in-place-of-g-and-hr)": {"cascaded": True},
    }
    for name in _built_in(SURFACES):
        found[f"`surface={name}`"] = {"surface": {"name": name, **NEEDED.get(name, {})}}
    for name in _built_in(OBJECTIVES):
        objective = {"name": name, "min_rates": [1, 1]}
        observers = int(OBJECTIVES.get(name).needs_observers)
        found[f"`objective={name}`"] = {"objective": objective, "observers": observers}
    own = {"objective": risbeam.Objective(name="own")}
    return found | {"[your own objective](../guides/problem.md)": own}


def _takes(supports: Supports, cascaded: bool = False, **problem: Any) -> bool:
    """Whether it does in some setting, since a method may need direct links or subcarriers."""
    for direct, band in ((False, None), (True, None), (False, 4)):
        link = risbeam.Link(**{"subcarriers": band} | problem)
        rows, shared = 2 * link.user_antennas + link.observers, 4 if link.shares_setting else None
        with suppress(risbeam.InputError):
            supports.require(Shape(8, 4, rows, direct, cascaded, shared), link, "method")
            return True
    return False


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
    text = inspect.cleandoc(code.__doc__)
    guide = next((page for page, names in GUIDES.items() if name in names), None)
    yield f"{text.splitlines()[0]} [Details](../guides/{guide}.md)." if guide else text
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
    parts = {"commands": commands(), "keys": keys(), "methods": methods(), "python": functions()}
    return {
        FOLDER / f"{n}.md": "\n\n".join([NOTICE, *blocks]) + "\n" for n, blocks in parts.items()
    }


if __name__ == "__main__":
    for page, contents in pages().items():
        page.write_text(contents, encoding="utf-8")
