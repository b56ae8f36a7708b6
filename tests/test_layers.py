"""Imports point one way, and no module reaches into another's private names."""

import ast
import re

from helpers import ROOT

PACKAGE = ROOT / "fraclap_mpi"


def documented_layers():
    """From the top down, as the table in the manual lists them."""
    table = (ROOT / "docs/development.md").read_text().split("## Layers")[1].split("##")[0]
    return [name for row in re.findall(r"^\| (`.*?) \|", table, re.M) for name in re.findall(r"`(\w+)", row)]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            targets = (
                [base / f"{alias.name}.py" for alias in node.names] if base.is_dir() else [base.with_suffix(".py")]
            )
            yield from (target for target in targets if target.exists())
            assert not any(re.match("_[a-z]", alias.name) for alias in node.names), path


def test_imports_point_down_the_table_and_never_in_a_circle():
    from graphlib import TopologicalSorter

    layers = documented_layers()
    graph = {path: set(imports(path)) for path in PACKAGE.rglob("*.py") if not path.name.startswith("__")}
    for path, targets in graph.items():
        ours, *theirs = (layers.index(p.relative_to(PACKAGE).parts[0].removesuffix(".py")) for p in (path, *targets))
        assert all(ours <= other for other in theirs), path
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph)


def test_private_attributes_stay_in_their_module():
    for path in PACKAGE.rglob("*.py"):
        text = path.read_text()
        own = set(re.findall(r"(?:self\.|def )(_[a-z]\w*)", text)) | {
            "_finalize",
            "_replace",
            "_asdict",
            "_fields",
            "_make",
        }
        used = {node.attr for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Attribute)}
        assert {name for name in used if re.match("_[a-z]", name)} <= own, path
