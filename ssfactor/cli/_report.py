"""`--report`: what the commands add to a page."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ssfactor.cli._terminal import transcript

if TYPE_CHECKING:
    from ssfactor.report import Contents


def write_report(path: Path, contents: "Contents", facts: dict[str, Any]) -> None:
    import matplotlib

    from ssfactor.report import write_page

    matplotlib.use("agg")  # no window, whatever the user's own default
    run = transcript()
    write_page(
        path, contents, run.warnings, {"command": shlex.join(["ssfactor", *run.arguments])} | facts
    )
