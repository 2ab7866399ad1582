"""Results as Markdown tables."""

from collections.abc import Iterable, Sequence


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    body = list(rows)
    widths = [max(map(len, column)) for column in zip(header, *body, strict=True)]
    print()
    for row in (header, ["-" * width for width in widths], *body):
        print("| " + " | ".join(map(str.ljust, row, widths)) + " |", flush=True)
