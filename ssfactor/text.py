"""Text for people: users' own stays text wherever it is shown, and numbers read as written."""

import html
import math
import re

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}
)


def printable(text: object) -> str:
    """Spell out control characters, so that a name from a file cannot drive the terminal."""
    return _CONTROL.sub(lambda match: ascii(match.group())[1:-1], str(text))


def number(value: float, digits: int = 5) -> str:
    """With so many significant digits, all those before the point, and commas between thousands.

    Only a size that nobody writes out gets an exponent.
    """
    if not math.isfinite(value) or not (value == 0 or 1e-9 <= abs(value) < 1e15):
        return f"{value:.{digits}g}"
    places = max(0, digits - 1 - math.floor(math.log10(abs(value)))) if value else 0
    text = f"{value + 0.0:,.{places}f}"
    return text.rstrip("0").rstrip(".") if places else text


def for_spreadsheet(text: object) -> str:
    """An apostrophe stops a spreadsheet from running a name as a formula."""
    cell = printable(text)
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def for_markdown(text: object) -> str:
    escaped = re.sub(r"[\\`*_\[\]|$~]", lambda match: "\\" + match.group(), printable(text))
    return html.escape(escaped, quote=False)


def for_latex(text: object) -> str:
    return printable(text).translate(_LATEX)
