"""A folder in which a backtest keeps its finished blocks of origins."""

import json
import os
from pathlib import Path
from typing import Any

from ssfactor.errors import InputError
from ssfactor.files import replacing

FORMAT = 1
_MANIFEST = "backtest.json"


class Checkpoint:
    """Opens the folder, or starts one, for the backtest that `settings` describes."""

    def __init__(self, folder: str | os.PathLike[str], settings: dict[str, Any]) -> None:
        self._folder = Path(folder)
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot use {folder} as a checkpoint folder: {error.strerror}."
            ) from error
        if (self._folder / _MANIFEST).exists():
            self._check(self._read(_MANIFEST, ("format",)), settings)
        elif any(self._folder.glob("block-*.json")):
            raise InputError(
                f"The checkpoint {folder} has results but no {_MANIFEST}. Use another folder."
            )
        else:
            self._write(_MANIFEST, {"format": FORMAT, "settings": settings})

    def load(self, block: int) -> dict[str, Any] | None:
        name = _block_name(block)
        return self._read(name, ("rows", "warnings")) if (self._folder / name).exists() else None

    def save(self, block: int, result: dict[str, Any]) -> None:
        self._write(_block_name(block), result)

    def _check(self, manifest: dict[str, Any], settings: dict[str, Any]) -> None:
        if manifest["format"] != FORMAT:
            raise InputError(
                f"The checkpoint {self._folder} has format {manifest['format']!r}, and this "
                f"release reads format {FORMAT}. Upgrade ssfactor."
            )
        saved = manifest.get("settings")
        different = [
            name
            for name, value in settings.items()
            if not isinstance(saved, dict) or saved.get(name) != value
        ]
        if different:
            raise InputError(
                f"The checkpoint {self._folder} was made with other {' and '.join(different)}. "
                "Use another folder, or delete this one to start again."
            )

    def _read(self, name: str, keys: tuple[str, ...]) -> dict[str, Any]:
        path = self._folder / name
        try:
            content = json.loads(path.read_bytes())
        except (OSError, ValueError, RecursionError):
            content = None
        if not isinstance(content, dict) or not all(key in content for key in keys):
            raise InputError(f"The checkpoint file {path} is damaged. Delete it to redo its work.")
        return content

    def _write(self, name: str, content: dict[str, Any]) -> None:
        with replacing(self._folder / name) as file:
            file.write(json.dumps(content, allow_nan=False).encode())


def _block_name(block: int) -> str:
    return f"block-{block:05}.json"
