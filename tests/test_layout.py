"""The layout that docs/architecture.md describes."""

import ast
import graphlib
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "corrfit"
STAGES = [
    "physics",
    "tables",
    "datasets",
    "models",
    "measurement",
    "fitting",
    "uncertainty",
    "prediction",
    "equipment",
    "comparison",
    "discovery",
    "planning",
    "storage",
    "reporting",
    "export",
    "api",
    "cli",
]
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imports(module):
    """The package's modules that `module` imports, also inside functions."""
    found = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            found |= {name if name in MODULES else node.module for name in names}
    return found & MODULES.keys()


def height(module):
    """Shared modules such as `errors` lie under every stage, and `corrfit` with `api`."""
    if module == "corrfit":
        return STAGES.index("api")
    part = module.split(".")[1].replace("__main__", "cli")
    return STAGES.index(part) if part in STAGES else -1


def test_no_import_runs_upwards():
    assert [(m, i) for m in MODULES for i in imports(m) if height(i) > height(m)] == []


def test_no_import_runs_in_a_cycle():
    order = graphlib.TopologicalSorter({module: imports(module) for module in MODULES})
    assert set(order.static_order()) == set(MODULES)


def test_only_the_public_names_are_imported_by_a_string():
    assert [m for m, path in MODULES.items() if "import_module" in path.read_text("utf-8")] == [
        "corrfit"
    ]


@pytest.mark.parametrize("stage", STAGES)
def test_each_stage_is_small_documented_and_tested(stage):
    assert len(list((PACKAGE / stage).glob("[!_]*.py"))) <= 15
    assert f"| `{stage}` |" in (PACKAGE.parent / "docs" / "architecture.md").read_text("utf-8")
    assert list((PACKAGE.parent / "tests" / stage).glob("test_*.py"))
