"""Every block of code in the README and the manual runs. `make docs` runs all the examples."""

import ast
import inspect
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import xkrige as xk
from xkrige.cli import main

ROOT = Path(__file__).parents[1]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
PUBLIC = {
    name: value
    for module in (xk, xk.extending)
    for name in module.__all__
    if inspect.isfunction(value := getattr(module, name)) or inspect.isclass(value)
    if value.__module__.startswith("xkrige")
}


@pytest.fixture
def clone(tmp_path, monkeypatch):
    """A working folder that has the repository's data."""
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_the_demo_runs_as_a_user_starts_it(clone):
    environment = os.environ | {"MPLBACKEND": "agg"}
    subprocess.run([sys.executable, ROOT / "examples" / "meuse.py"], check=True, env=environment)
    assert (clone / "output" / "meuse.png").exists()


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_imports_no_other(example):
    nodes = list(ast.walk(ast.parse(example.read_text(encoding="utf-8"))))
    imported = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    imported |= {name.name for node in nodes if isinstance(node, ast.Import) for name in node.names}
    assert imported.isdisjoint(path.stem for path in EXAMPLES)


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.stem)
def test_a_page_runs_and_its_links_lead_somewhere(page, clone):
    """A page's blocks of Python run in order, and then its commands."""
    text = page.read_text(encoding="utf-8")
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists()
    plt.switch_backend("agg")
    code = "\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))
    Path("page.py").write_text(code, "utf-8")
    runpy.run_path("page.py")
    commands = "\n".join(re.findall(r"```sh\n(.*?)```", text.replace("\\\n", ""), re.DOTALL))
    for line in re.findall(r"^xkrige .*", commands, re.MULTILINE):
        assert main(shlex.split(line)[1:]) == 0
    plt.close("all")


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^   (\w+)$", (ROOT / "docs" / "api.md").read_text("utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(PUBLIC)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example_and_points_to_others(name):
    sections = re.findall(r"^ *(.+)\n *-{3,}$", PUBLIC[name].__doc__, re.MULTILINE)
    assert {"See Also", "Examples"} <= set(sections)
