"""The cells of an .xlsx workbook whose formulas were never calculated.

A program that writes formulas cannot work them out. It leaves their values empty, or writes zero
for all and asks for a calculation when the file is opened.
"""

import html
import re
import zipfile

_CELL = re.compile(rb"<(?:\w+:)?c(\s[^<>]*)>\s*<(?:\w+:)?f\b[^<>]*>([^<]*</(?:\w+:)?f>)?\s*")
_VALUE = re.compile(rb"<(?:\w+:)?(?:v(?:\s[^<>]*)?(?<!/)>([^<]*)|(is)>)")
PLACE = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]*)(\d+)""")


def column_number(letters: bytes) -> int:
    column = 0
    for letter in letters[:8].upper():
        column = 26 * column + letter - ord("A") + 1
    return column


def uncalculated(archive: zipfile.ZipFile, sheet: str) -> list[tuple[int, int]]:
    """Their rows and columns, counted from one."""
    book = archive.read("xl/workbook.xml").decode(errors="replace")
    if (path := _path_of(sheet, book, archive)) is None:
        return []
    xml = archive.read(path)
    empty = []
    zeros = []
    others = False
    for cell in _CELL.finditer(xml):
        place = PLACE.search(cell[1])
        value = _VALUE.match(xml, cell.end())
        text = (value[1] or value[2] or b"").strip() if value else b""
        if place and not text and not (value and re.search(rb"""t=["']str""", cell[1])):
            empty.append((int(place[2]), column_number(place[1])))
        elif place and text == b"0":
            zeros.append((int(place[2]), column_number(place[1])))
        else:
            others = others or bool(text)
    pending = re.search(r"""fullCalcOnLoad=["'](1|true)""", book) and not others
    return empty + (zeros if pending else [])


def _path_of(sheet: str, book: str, archive: zipfile.ZipFile) -> str | None:
    links = archive.read("xl/_rels/workbook.xml.rels").decode(errors="replace")
    targets = {each.get("Id"): each.get("Target", "") for each in _elements("Relationship", links)}
    for each in _elements("sheet", book):
        if each.get("name") == sheet and (target := targets.get(each.get("id"))):
            path = target[1:] if target.startswith("/") else f"xl/{target}"
            return path if path in archive.namelist() else None
    return None


def _elements(tag: str, xml: str) -> list[dict[str, str]]:
    """The attributes of each, without their prefixes."""
    return [
        {
            name: html.unescape(value)
            for name, _, value in re.findall(r"""\b(\w+)\s*=\s*(["'])(.*?)\2""", found)
        }
        for found in re.findall(rf"<(?:\w+:)?{tag}\s([^<]*)", xml)
    ]
