"""An MkDocs hook that turns formulas into MathML, which browsers show with no script or network."""

import html
import re
from typing import Any

from latex2mathml.converter import convert

_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def as_mathml(match: re.Match[str]) -> str:
    tag, latex = match.groups()
    mathml = convert(html.unescape(latex), display="block" if tag == "div" else "inline")
    if "\\" in mathml:  # the converter passes an unknown command through
        raise ValueError(f"This formula cannot be shown: {latex}")
    # Without the padding, a subscript makes the theme show a scroll bar.
    style = ' style="padding: 0.5em 0"' if tag == "div" else ""
    return f'<{tag} class="arithmatex"{style}>{mathml}</{tag}>'


def on_page_content(content: str, **_: Any) -> str:
    return _FORMULA.sub(as_mathml, content)
