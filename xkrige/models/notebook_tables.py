"""The HTML with which a notebook shows a model or a method. All text in it is escaped."""

import html
from collections.abc import Iterable

_CELL = "text-align: left; vertical-align: top; padding: 2px 8px"
# A stack can have a method for each of thousands of slices.
MAX_ROWS = 12


def as_code(text: str) -> str:
    """Any text, such as a repr."""
    return f"<code>{html.escape(text)}</code>"


def table(rows: Iterable[tuple[str, str]], title: str | None = None) -> str:
    """Each row has a name, which is text, and a cell of HTML."""
    lines = [
        f'<tr style="background: none"><th>{html.escape(name)}</th>'
        f'<td style="{_CELL}">{cell}</td></tr>'
        for name, cell in rows
    ]
    heading = "" if title is None else f"<strong>{html.escape(title)}</strong>"
    return f'<div>{heading}<table style="margin: 0">{"".join(lines)}</table></div>'


def side_by_side(*parts: str) -> str:
    """They wrap where the page is narrow."""
    style = "display: flex; flex-wrap: wrap; align-items: center; gap: 1em"
    return f'<div style="{style}">{"".join(parts)}</div>'
