"""The map of the code in CONTRIBUTING.md holds."""

import ast
import re
import tomllib
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FILES = {
    ".".join([package, *path.relative_to(ROOT / folder).with_suffix("").parts]).removesuffix(
        ".__init__"
    ): path
    for package, folder in {"ecgnets": "src/ecgnets", "ecgnets.datamodules": "datamodules"}.items()
    for path in (ROOT / folder).rglob("*.py")
}
ORDER = re.findall(r"^\| `(\w+)(?:/|\.py)` \|", (ROOT / "CONTRIBUTING.md").read_text(), re.MULTILINE)


def imported(module, nodes):
    package = module if FILES[module].stem == "__init__" else module.rpartition(".")[0]
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            yield from (name if (name := f"{base}.{alias.name}") in FILES else base for alias in node.names)


def imports(walk):
    trees = {module: ast.parse(path.read_bytes()) for module, path in FILES.items() if module != "ecgnets"}
    return {module: set(imported(module, walk(tree))) for module, tree in trees.items()}


@pytest.fixture(scope="module")
def graph():
    """Every import, also those in functions and for type checkers."""
    return imports(ast.walk)


def place(module):
    part = [*module.split("."), "errors"][1]
    if part == "__main__":
        return len(ORDER)
    return -1 if part.startswith("_") or part == "errors" else ORDER.index(part)


def test_a_folder_imports_only_from_those_above_it(graph):
    assert len(graph) > 100
    assert [(a, b) for a in graph for b in graph[a] & FILES.keys() if place(b) > place(a)] == []


def test_no_files_import_each_other(graph):
    assert [(a, b) for a in graph for b in graph[a] if a in graph.get(b, ())] == []
    TopologicalSorter(imports(lambda tree: tree.body)).prepare()  # raises on a longer cycle


def test_only_training_imports_lightning(graph):
    users = {a.split(".")[1] for a in graph for b in graph[a] if b.split(".")[0] in ("lightning", "hydra")}
    assert users <= {"training", "datamodules"}


def test_every_package_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert {module for module, path in FILES.items() if path.stem == "__init__"} | {"ecgnets.conf"} == set(
        listed
    )
