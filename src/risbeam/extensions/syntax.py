"""What a text of Python does, whatever its comments and its formatting."""

import ast
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from importlib.util import resolve_name

from risbeam.keys.identity import key_of


def parse(text: str | bytes) -> ast.Module:
    """The syntax tree without docstrings. Comments and formatting are never part of it."""
    with warnings.catch_warnings(action="ignore"):
        tree = ast.parse(text)
    for node in ast.walk(tree):
        if isinstance(body := getattr(node, "body", None), list):
            kept = [statement for statement in body if not _does_nothing(statement)]
            body[:] = kept or [ast.Pass()]
        if isinstance(node, ast.Constant):
            node.kind = None  # The u of u"text".
    return tree


def _does_nothing(statement: ast.stmt) -> bool:
    is_text = isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)
    return is_text or isinstance(statement, ast.Pass)


def tree_digest(tree: ast.AST) -> str:
    """Without empty fields, since each version of Python adds some."""

    def plain(node: object) -> object:
        if isinstance(node, ast.AST):
            fields = [(name, plain(v)) for name, v in ast.iter_fields(node) if v not in (None, [])]
            return type(node).__name__, fields
        return list(map(plain, node)) if isinstance(node, list) else node

    return key_of(ascii(plain(tree)))


def imports(tree: ast.AST, package: str) -> Iterator[str]:
    """The modules that its import statements may load, also inside functions."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):  # A relative import outside any package.
                module = resolve_name("." * node.level + (node.module or ""), package)
                yield from (module, *(f"{module}.{alias.name}" for alias in node.names))


def without_metrics(text: bytes) -> ast.Module:
    """Without `register_metric` and what only it uses, so that a metric retrains no model."""
    tree = parse(text)

    def names(statements: Sequence[ast.stmt]) -> set[str]:
        nodes = (node for statement in statements for node in ast.walk(statement))
        return {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Load)}

    def defined(statement: ast.stmt) -> str | None:
        match statement:
            case ast.FunctionDef(name=name, decorator_list=[]):
                return name
            case ast.Assign(targets=[ast.Name(id=name)], value=ast.Constant() | ast.Lambda()):
                return name
        return None

    def registers_metric(statement: ast.stmt) -> bool:
        match statement:
            case ast.Expr(value=ast.Call(func=function)):
                return ast.unparse(function).endswith("register_metric")
        return False

    dropped = list(filter(registers_metric, tree.body))
    while True:
        kept = [statement for statement in tree.body if statement not in dropped]
        # Code may also look a function up by its name, or by any name.
        looks_up = bool(names(kept) & {"globals", "vars", "eval", "exec"})
        in_text = {n.value for each in kept for n in ast.walk(each) if isinstance(n, ast.Constant)}
        unused = set() if looks_up else names(dropped) - names(kept) - in_text
        if not (more := [statement for statement in kept if defined(statement) in unused]):
            break
        dropped += more
    for statement in kept:
        if isinstance(statement, ast.Import | ast.ImportFrom):
            statement.names = [a for a in statement.names if (a.asname or a.name) not in unused]
    return ast.Module([statement for statement in kept if getattr(statement, "names", True)], [])
