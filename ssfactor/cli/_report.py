"""`--report`: what the commands add to a page."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ssfactor.cli._output import Section
from ssfactor.cli._request import DEFAULT_HORIZON, Request
from ssfactor.cli._terminal import transcript

if TYPE_CHECKING:
    import pandas as pd

    from ssfactor.report import Contents


def write_report(path: Path, contents: "Contents", facts: dict[str, Any]) -> None:
    import matplotlib

    from ssfactor.report import write_page

    matplotlib.use("agg")  # no window, whatever the user's own default
    run = transcript()
    write_page(
        path, contents, run.warnings, {"command": shlex.join(["ssfactor", *run.arguments])} | facts
    )


def write_forecast_report(
    fit: Any, request: Request, facts: dict[str, Any], sections: list[Section]
) -> None:
    if request.report is None:
        return
    from ssfactor.report import forecast_contents

    view = (
        {"steps": request.horizon or DEFAULT_HORIZON, "units": facts["units"]}
        if "units" in facts
        else {}
    )
    write_report(
        request.report,
        forecast_contents(fit, request.targets, by_title(sections), view, request.coverage),
        facts,
    )


def by_title(sections: list[Section]) -> "dict[str, pd.DataFrame]":
    return {section.title: section.frame for section in sections}
