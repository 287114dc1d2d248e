"""Draw the manual's pictures again from its own code: ``python docs/draw_images.py [PAGE ...]``.

A picture that directly follows a block of Python is that block's last figure. `meuse.png` is what
`make demo` draws, and the others come from `benchmarks`.
"""

import contextlib
import re
import shutil
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

ROOT = Path(__file__).resolve().parents[1]
BLOCK_AND_PICTURE = re.compile(
    r"```python\n(.*?)```(?:\n\n!\[[^\]]*\]\(([^)]+\.png)\))?", re.DOTALL
)


def draw(page):
    blocks = BLOCK_AND_PICTURE.findall(page.read_text(encoding="utf-8"))
    while blocks and not blocks[-1][1]:
        blocks.pop()
    names = {}
    for code, picture in blocks:
        exec(code, names)
        if picture:
            plt.gcf().savefig(page.parent / picture, dpi=90, bbox_inches="tight")
        plt.close("all")


if __name__ == "__main__":
    plt.switch_backend("agg")
    pages = [Path(name).resolve() for name in sys.argv[1:]]
    for page in pages or sorted((ROOT / "docs").glob("*.md")):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            shutil.copytree(ROOT / "data", "data")
            draw(page)
