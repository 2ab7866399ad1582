"""Where the package keeps files, and how it writes one so that it is whole or not there."""

import functools
import os
import stat
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ssfactor.errors import InputError


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Write to a neighbour of `path`, which takes its place only once it is complete."""
    target = Path(path).resolve()
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        try:
            with open(partial, "xb", opener=functools.partial(_open_like, target)) as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error


def _open_like(target: Path, path: str, flags: int) -> int:
    """With the mode and owner of the file that it will replace, and at no time more open."""
    if not target.exists():
        return os.open(path, flags, 0o666)
    old = target.stat()
    descriptor = os.open(path, flags, 0o600)
    if hasattr(os, "fchown"):
        for owner in ((-1, old.st_gid), (old.st_uid, -1)):
            with suppress(OSError):
                os.fchown(descriptor, *owner)
    with suppress(OSError):  # some file systems have no modes
        os.chmod(path, stat.S_IMODE(old.st_mode))
    return descriptor


def cache_folder() -> Path:
    """SSFACTOR_CACHE if it is set, and otherwise a folder in the platform's user cache."""
    if chosen := os.environ.get("SSFACTOR_CACHE"):
        return Path(chosen).expanduser()
    if sys.platform == "win32":
        base = os.environ.get("LOCALAPPDATA") or "~/AppData/Local"
    elif sys.platform == "darwin":
        base = "~/Library/Caches"
    else:
        base = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    return Path(base).expanduser() / "ssfactor"
