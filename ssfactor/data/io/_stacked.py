"""Several tables below one another: where each begins, and which one is read."""

from ssfactor.data._messages import listing
from ssfactor.data.io._grid import Row
from ssfactor.data.io._layout import CODE_LABELS, DATE_LABELS, Layout, label
from ssfactor.data.io._numbers import is_number
from ssfactor.data.io._options import guess
from ssfactor.data.io._spellings import looks_like_date
from ssfactor.errors import InputError


def headers(rows: list[Row], layout: Layout) -> list[int]:
    """The positions of the first header, and of each later one that has dated rows below it."""
    found = [layout.header]
    first = rows[layout.header]
    corners = DATE_LABELS | {label(first.at(layout.dates))}
    last = None
    waiting = None
    for position in range(layout.header + 1, len(rows)):
        row = rows[position]
        corner = row.at(layout.dates)
        if corner[:1].isdigit() or looks_like_date(corner):
            if waiting is not None and not _goes_on(rows, found[-1], last, waiting, layout):
                found.append(waiting)
            last = position
            waiting = None
        elif last is not None and label(corner) not in CODE_LABELS:
            names = [cell for column, cell in enumerate(row.cells) if column != layout.dates]
            apart = row.line > rows[last].line + 1
            is_named = label(corner) in corners
            worded = not all(map(is_number, filter(None, names))) or row.cells == first.cells
            if any(names) and ((worded and is_named) or (apart and (worded or is_named))):
                better = waiting is None or is_named or label(rows[waiting].at(layout.dates))
                waiting = position if better else waiting
    return found


def _goes_on(rows: list[Row], header: int, last: int | None, again: int, layout: Layout) -> bool:
    """Whether a header only heads a new page of the same table."""
    if rows[again].cells != rows[header].cells or last != again - 1:
        return False
    dates = [row.at(layout.dates) for row in rows[header + 1 : again]]
    following = rows[again + 1].at(layout.dates)
    return following not in dates and abs(len(following) - len(dates[-1])) < 2


def chosen_part(rows: list[Row], headers: list[int], table: int | str | None) -> int:
    """The position, among the headers, of the table that the user asked for, or else the first."""
    titles = [_title(rows, header) for header in headers]
    listed = listing(
        f"{i} ({title[:50]!r})" if title else f"{i} (line {rows[header].line})"
        for i, (title, header) in enumerate(zip(titles, headers, strict=True))
    )
    if table is None:
        if len(headers) > 1:
            text = f"The file holds {len(headers)} tables, and the first was read: {listed}."
            guess("table", text, "table", loud=True)
        return 0
    wanted = str(table).strip().casefold()
    for fits in (
        [i for i in range(len(titles)) if str(i) == wanted],
        [i for i, title in enumerate(titles) if title.casefold() == wanted],
        [i for i, title in enumerate(titles) if wanted in title.casefold()],
    ):
        if len(fits) == 1:
            return fits[0]
    raise InputError(f"table={table!r} must be the number or title of one of these: {listed}.")


def _title(rows: list[Row], header: int) -> str:
    filled = [cell for cell in rows[header - 1].cells if cell] if header else []
    return "" if any(map(is_number, filled[1:])) else ", ".join(filled)
