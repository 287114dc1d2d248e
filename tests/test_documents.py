"""Every example runs, and so does every code block in the README and the manual."""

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
from support import REFERENCE

from xkrige.cli import main

ROOT = Path(__file__).parents[1]
EXAMPLES = sorted(path for path in (ROOT / "examples").glob("*.py") if path.stem != "shared")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_runs(example, tmp_path, monkeypatch):
    """The README's own runs as a user starts it. The others are spared a new Python's imports."""
    monkeypatch.chdir(tmp_path)
    if example.stem == "meuse":
        environment = os.environ | {"MPLBACKEND": "agg"}
        subprocess.run([sys.executable, example], check=True, env=environment)
    else:
        plt.switch_backend("agg")
        monkeypatch.syspath_prepend(example.parent)
        monkeypatch.delitem(sys.modules, "shared", raising=False)  # It makes the output's folder.
        runpy.run_path(str(example), run_name="__main__")
        plt.close("all")
    assert list((tmp_path / "output").iterdir())


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.stem)
def test_a_page_runs_and_its_links_lead_somewhere(page, tmp_path, monkeypatch):
    """A page's blocks run in order, in a folder with the sample files."""
    text = page.read_text(encoding="utf-8")
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists()
    for name in ("meuse.csv", "meuse_grid.csv", "holes.csv", "pm10_days.csv"):
        shutil.copy(REFERENCE / name, tmp_path)
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    Path("page.py").write_text(
        "\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), "utf-8"
    )
    runpy.run_path("page.py")
    for line in re.findall(
        r"^xkrige (?:grid|variogram|validate|drift|info) .*", text.replace("\\\n", ""), re.MULTILINE
    ):
        assert main(shlex.split(line)[1:]) == 0
    plt.close("all")
