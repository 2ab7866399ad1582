"""The commands' flags and the shape of their output, as plain data."""

import contextlib
import csv
import inspect
import io
import json
import os
from unittest import mock

import cyclopts

from ssfactor.cli import main
from tests.release.cases import PANEL, RELEASE

# Options are left out wherever they can be, because most defaults are applied after parsing and
# show only in the output.
RUNS = {
    "inspect": "inspect FILE",
    "factors": "factors FILE",
    "factors loadings": "factors FILE --show loadings",
    "factors diagnostics": "factors FILE --show diagnostics",
    "factors criteria": "factors FILE --factors ic2 --show criteria",
    "backtest": "backtest FILE --target y --model ar --model mean",
    "backtest of the default models": "backtest FILE --target y --first-origin 2009-08",
    "demo": "demo",
    "forecast": "forecast FILE --target y",
    "forecast supervised": "forecast FILE --target y --model supervised",
    "forecast dynamic-factor": "forecast FILE --target y --model dynamic-factor",
    "forecast reduced-rank": "forecast FILE --target y --model reduced-rank",
    "load supervised": "forecast FILE --load appended.ssf",
    "load dynamic-factor": "forecast FILE --load by-command.ssf",
    "load reduced-rank": "forecast FILE --load break.ssf",
}
# Their keys are promised, but their values tell how and where the work was done.
_INCIDENTAL = {"filter_path", "iterations", "loaded", "message"}


def flags():
    """By command and flag, what the parser that `main` calls knows of it."""
    with mock.patch.object(cyclopts.App, "__call__", autospec=True) as call:
        main([])
    app = call.call_args.args[0]
    return {
        command: {
            name: _flag(argument)
            for argument in app[command].assemble_argument_collection(
                default_parameter=app.default_parameter
            )
            if argument.parse and not argument.children
            for name in argument.names
        }
        for command in app
        if not command.startswith("-")
    }


def _flag(argument):
    default, choices = argument.field_info.default, argument.get_choices()
    values, repeats = argument.token_count()
    return {
        "default": None if default is inspect.Parameter.empty else default,
        "required": argument.required,
        "position": argument.index,
        "values": values,
        "repeats": repeats,
        "choices": choices and list(choices),
    }


def run(line, *more, folder=RELEASE):
    """What the command writes to standard output. The files that it names are in `folder`."""
    words = line.replace("FILE", PANEL.name).split()
    arguments = [str(folder / word) if word.endswith((".csv", ".ssf")) else word for word in words]
    # The cache of compiled programs is a setting of the whole process. `demo` turns it on by
    # itself, so it is given a folder that cannot be made, which costs only a warning.
    with (
        mock.patch.dict(os.environ, SSFACTOR_CACHE=str(PANEL / "cache")),
        mock.patch("ssfactor.cli._fitting.keep_compiled_programs"),
        mock.patch("ssfactor.cli._backtest.keep_compiled_programs"),
        contextlib.redirect_stdout(io.StringIO()) as out,
        contextlib.redirect_stderr(io.StringIO()) as err,
    ):
        status = main([*arguments, *map(str, more)])
    assert status == 0, err.getvalue()
    return out.getvalue()


def header(text):
    return next(csv.reader(io.StringIO(text)))


def output(line, folder=RELEASE):
    """The JSON document's keys, settings and tables, and the header of the CSV."""
    document = json.loads(run(line, "--format", "json", folder=folder))
    tables = {
        key: {"rows": len(rows), "keys": [k for k in rows[0] if all(k in row for row in rows)]}
        for key, rows in document.items()
        if isinstance(rows, list) and rows and isinstance(rows[0], dict)
    }
    settings = {
        key: value
        for key, value in document.items()
        if key not in {*tables, *_INCIDENTAL} and (key == "coverage" or type(value) is not float)
    }
    shape = {"keys": list(document), "settings": settings, "tables": tables}
    return shape | {"header": header(run(line, "--format", "csv", folder=folder))}, document


def assert_shape(shape, document, wanted):
    """The output has all that the release's had."""
    assert not set(wanted["keys"]) - set(shape["keys"])
    assert {key: document[key] for key in wanted["settings"]} == wanted["settings"]
    for key, table in wanted["tables"].items():
        assert not set(table["keys"]) - set(shape["tables"][key]["keys"]), key
        assert shape["tables"][key]["rows"] == table["rows"], key
    # New columns go last, for programs that read by position.
    assert shape["header"][: len(wanted["header"])] == wanted["header"]
