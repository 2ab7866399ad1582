"""A folder in which a backtest keeps its finished blocks of origins."""

import json
import os
from pathlib import Path
from typing import Any

from ssfactor.data import listing
from ssfactor.errors import InputError
from ssfactor.files import replacing
from ssfactor.forecasting._probes import Probes, changed
from ssfactor.forecasting._scores import are_quantiles

FORMAT = 1
_MANIFEST = "backtest.json"
_CELL = {"model": str, "target": str, "horizon": int, "origin": int}
_ROW: dict[str, Any] = _CELL | {
    "forecast": float | None,
    "sd": float | None,
    "status": str,
    "choices": dict,
}


class Checkpoint:
    """Opens the folder, or starts one, for the backtest that `settings` describes."""

    def __init__(
        self, folder: str | os.PathLike[str], settings: dict[str, Any], probes: Probes
    ) -> None:
        self._folder = Path(folder)
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot use {folder} as a checkpoint folder: {error.strerror}."
            ) from error
        if (self._folder / _MANIFEST).exists():
            self._check(self._read(_MANIFEST, ("format",)), settings, probes)
        elif any(self._folder.glob("block-*.json")):
            raise InputError(
                f"The checkpoint {folder} has results but no {_MANIFEST}. Use another folder."
            )
        else:
            manifest = {"format": FORMAT, "settings": settings}
            self._write(_MANIFEST, manifest | ({"probes": probes} if probes else {}))

    def load(self, block: int, cells: set[tuple[str, str, int, int]]) -> dict[str, Any] | None:
        """The block, if it is finished. It must have a row for each of `cells`, and no other."""
        name = _block_name(block)
        if not (self._folder / name).exists():
            return None
        content = self._read(name, ("rows", "warnings"))
        rows = content["rows"]
        notes = content["warnings"]
        if not (
            isinstance(rows, list)
            and isinstance(notes, list)
            and all(isinstance(note, str) for note in notes)
            and all(map(_is_row, rows))
            and all(are_quantiles(row["quantiles"]) for row in rows if "quantiles" in row)
            and sorted(tuple(row[key] for key in _CELL) for row in rows) == sorted(cells)
        ):
            raise self._damaged(name)
        return content

    def save(self, block: int, result: dict[str, Any]) -> None:
        self._write(_block_name(block), result)

    def _check(self, manifest: dict[str, Any], settings: dict[str, Any], probes: Probes) -> None:
        if manifest["format"] != FORMAT:
            raise InputError(
                f"The checkpoint {self._folder} has format {manifest['format']!r}, and this "
                f"release reads format {FORMAT}. Upgrade ssfactor."
            )
        saved = manifest.get("settings")
        saved = saved if isinstance(saved, dict) else {}
        different = [name for name in settings | saved if saved.get(name) != settings.get(name)]
        if not different and (models := changed(manifest.get("probes"), probes)):
            different = [f"code for {listing(map(repr, models))}, or other values that it reads"]
        if different:
            raise InputError(
                f"The checkpoint {self._folder} was made with other {' and '.join(different)}. "
                "Use another folder, or delete this one to start again."
            )

    def _read(self, name: str, keys: tuple[str, ...]) -> dict[str, Any]:
        try:
            content = json.loads((self._folder / name).read_bytes())
        except (OSError, ValueError, RecursionError):
            content = None
        if not isinstance(content, dict) or not all(key in content for key in keys):
            raise self._damaged(name)
        return content

    def _damaged(self, name: str) -> InputError:
        remedy = "Use another folder." if name == _MANIFEST else "Delete it to redo its work."
        return InputError(f"The checkpoint file {self._folder / name} is damaged. {remedy}")

    def _write(self, name: str, content: dict[str, Any]) -> None:
        with replacing(self._folder / name) as file:
            file.write(json.dumps(content, allow_nan=False).encode())


def _is_row(row: Any) -> bool:
    return isinstance(row, dict) and all(
        key in row and isinstance(row[key], kind) for key, kind in _ROW.items()
    )


def _block_name(block: int) -> str:
    return f"block-{block:05}.json"
