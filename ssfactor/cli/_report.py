"""`--report`: what the commands add to a page."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ssfactor.cli._terminal import counting, transcript

if TYPE_CHECKING:
    from ssfactor.report import Contents

_FEW_PLOTS = 10  # which a log need not count


def write_report(path: Path, contents: "Contents", facts: dict[str, Any]) -> None:
    import matplotlib

    from ssfactor.report import write_page

    matplotlib.use("agg")  # no window, whatever the user's own default
    run = transcript()
    settings = {"command": shlex.join(["ssfactor", *run.arguments])} | facts
    is_long = len(contents.plots) > _FEW_PLOTS
    write_page(path, contents, run.warnings, settings, counting("plots") if is_long else True)
