"""Keep users' text as text, wherever it is shown."""

import html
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


def for_spreadsheet(text: object) -> str:
    """An apostrophe stops a spreadsheet from running a name as a formula."""
    cell = printable(text)
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def for_markdown(text: object) -> str:
    escaped = re.sub(r"[\\`*_\[\]|$~]", lambda match: "\\" + match.group(), printable(text))
    return html.escape(escaped, quote=False)


def for_latex(text: object) -> str:
    return printable(text).translate(_LATEX)
