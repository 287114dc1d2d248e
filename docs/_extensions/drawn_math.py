"""Equations as SVG, drawn when the site is built, so that reading it needs no network either."""

import html
import re

import ziamath
from docutils import nodes

_SIZE = 17


def _svg(latex, *, is_inline):
    drawing = ziamath.Latex(" ".join(latex.split()), size=_SIZE, inline=is_inline)
    svg = drawing.svg().replace('"black"', '"currentColor"')
    # The drawing's origin is on the baseline, and what hangs below it must do so in the text too.
    _, top, _, height = map(float, re.search(r'viewBox="([^"]+)"', svg)[1].split())
    style = f"vertical-align: {-(top + height):.2f}px"
    attributes = f'class="math" role="img" aria-label="{html.escape(latex)}" style="{style}"'
    return svg.replace("<svg ", f"<svg {attributes} ", 1)


def _visit_inline(translator, node):
    translator.body.append(_svg(node.astext(), is_inline=True))
    raise nodes.SkipNode


def _visit_block(translator, node):
    translator.body.append(f'<div class="equation">{_svg(node.astext(), is_inline=False)}</div>')
    raise nodes.SkipNode


def setup(app):
    ziamath.config.svg2 = False  # Shared glyphs would repeat their ids from equation to equation.
    ziamath.config.precision = 2
    app.add_html_math_renderer("drawn", (_visit_inline, None), (_visit_block, None))
    return {"parallel_read_safe": True}
