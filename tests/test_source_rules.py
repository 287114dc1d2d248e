"""Rules of the source that neither ruff nor mypy can hold."""

import ast
from collections import Counter
from pathlib import Path

import xkrige as xk

PACKAGE = Path(xk.__file__).parent
FILES = sorted(PACKAGE.rglob("*.py"))
MAX_USES_OF_ANY = 200


def nodes_of(path):
    return ast.walk(ast.parse(path.read_text(encoding="utf-8")))


def test_any_stands_only_at_a_few_boundaries():
    names = [node.id for path in FILES for node in nodes_of(path) if isinstance(node, ast.Name)]
    assert names.count("Any") < MAX_USES_OF_ANY


def test_each_file_name_occurs_once():
    counts = Counter(path.name for path in FILES if path.name != "__init__.py")
    assert [name for name, count in counts.items() if count > 1] == []


def test_no_module_imports_a_private_name_of_another():
    private = [
        f"{path.name}: {alias.name}"
        for path in FILES
        for node in nodes_of(path)
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("xkrige")
        for alias in node.names
        if alias.name.startswith("_") and not alias.name.endswith("__")
    ]
    assert private == []


def test_what_a_module_offers_has_a_docstring():
    undocumented = [
        f"{path.name}: {node.name}"
        for path in FILES
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.FunctionDef | ast.ClassDef)
        and not node.name.startswith("_")
        and not is_overload(node)
        and ast.get_docstring(node) is None
    ]
    assert undocumented == []


def is_overload(node):
    return any(ast.unparse(decorator) == "overload" for decorator in node.decorator_list)


def test_the_formatter_is_never_switched_off():
    assert [path.name for path in FILES if "# fmt:" in path.read_text(encoding="utf-8")] == []
