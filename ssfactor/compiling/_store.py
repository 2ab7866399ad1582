"""The folder of compiled programs.

An entry is named by a digest of all that decides its code. It begins with a digest of that name and
its content, so one that is cut short, damaged or misplaced is ignored. Any failure costs time only.
"""

import contextlib
import functools
import hashlib
import os
import platform
import re
import sys
import tempfile
import time
from importlib.metadata import version
from pathlib import Path

import equinox
import jax
import jaxlib
import numpy

from ssfactor.errors import InputError, warn
from ssfactor.files import cache_folder, replacing
from ssfactor.limits import usable_cores

_MOST_BYTES = 256 * 2**20
# Our entries, those still being written, and those that earlier releases had JAX's own cache write.
# Other files are left alone.
_ENTRY = re.compile(r"[-0-9a-f]{64,}\.(program|answer)|\.\w{32}\.partial|.+-\w{64}-(cache|atime)")

_chosen: list[Path | None] = []  # empty until the user, or the environment, has decided


def keep_compiled(folder: str | os.PathLike[str] | bool = True) -> None:
    """Keep compiled programs between processes, so that a script's second run starts at once.

    The commands always do. `SSFACTOR_KEEP_COMPILED=1` in the environment has the same effect.
    A folder that cannot be used gives a warning. JAX is not started, and its settings are left
    as they are.

    A program is named by a digest of the package's source, the libraries' versions, the processor,
    JAX's settings and the model's settings and shapes. Periods are rounded up to a multiple of 32,
    or from 512 on to at most an eighth more. A model with code of your own is named by its trace,
    and compiled again for each length of sample. Give the workers of your own cluster the variable
    above.

    Args:
        folder: Where to keep them, in a private subfolder of at most 256 MB. True stands for the
            cache folder, which `SSFACTOR_CACHE` can move, and False stops the keeping.
    """
    if folder is False:
        _chosen[:] = [None]
        return
    try:
        _chosen[:] = [_private(cache_folder() if folder is True else Path(folder).expanduser())]
    except (OSError, RuntimeError) as error:
        _chosen[:] = [None]
        warn(
            f"Compiled programs cannot be kept ({error}). Set SSFACTOR_CACHE to a writable folder.",
            UserWarning,
        )


def folder_in_use() -> Path | None:
    if not _chosen:
        asked = os.environ.get("SSFACTOR_KEEP_COMPILED", "").strip().lower()
        keep_compiled(asked not in ("", "0", "false", "no", "off"))
    return _chosen[0]


def entry(folder: Path, *parts: str) -> Path:
    return folder / f"{_edition()}-{_digest(*parts).hex()}.program"


def used_last(folder: Path, count: int) -> list[Path]:
    """This code's newest entries, in the order of their use."""
    try:
        paths = folder.glob(f"{_edition()}-*.program")
        return sorted(paths, key=lambda path: path.stat().st_mtime_ns)[-count:]
    except OSError:
        return []


def _edition() -> str:
    return _digest(_machine(), _code()).hex()[:32]


def read(path: Path) -> bytes | None:
    try:
        if path.stat().st_size > _MOST_BYTES or not path.is_file():
            return None
        stored = path.read_bytes()
    except OSError:
        return None
    return stored[32:] if stored[:32] == _digest(path.name, stored[32:]) else None


def write(path: Path, content: bytes) -> None:
    with contextlib.suppress(InputError, OSError):
        with replacing(path) as file:
            file.write(_digest(path.name, content) + content)
        mark_used(path)
        _trim(path.parent)


def mark_used(path: Path) -> None:
    """Entries go in this order. The file system's own clock ticks too slowly to tell them apart."""
    with contextlib.suppress(OSError):
        os.utime(path, ns=(time.time_ns(),) * 2)


def _entries(folder: Path) -> list[Path]:
    return [path for path in folder.iterdir() if _ENTRY.fullmatch(path.name)]


def _trim(folder: Path) -> None:
    found = []
    for path in _entries(folder):
        with contextlib.suppress(OSError):  # another process may be trimming too
            status = path.lstat()
            found.append((status.st_mtime_ns, status.st_size, path))
    total = 0
    for *_, size, path in sorted(found, reverse=True):
        if (total := total + size) > _MOST_BYTES:
            with contextlib.suppress(OSError):
                path.unlink()


def _private(parent: Path) -> Path:
    """Entries are machine code, so nobody else may be able to put one there."""
    folder = parent / "compiled"
    parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    folder.mkdir(mode=0o700, exist_ok=True)
    if hasattr(os, "getuid"):
        status = folder.lstat()
        if status.st_uid != os.getuid() or folder.is_symlink():
            raise PermissionError(f"{folder} is a link, or belongs to another user")
        if status.st_mode & 0o077:
            folder.chmod(0o700)
        if status.st_mode & 0o022:
            for path in _entries(folder):
                path.unlink(missing_ok=True)
    tempfile.TemporaryFile(dir=folder).close()
    return folder


def _digest(*parts: str | bytes) -> bytes:
    each = (hashlib.sha256(x.encode() if isinstance(x, str) else x).digest() for x in parts)
    return hashlib.sha256(b"".join(each)).digest()


@functools.cache
def _code() -> bytes:
    """The package's source itself: its version number stays the same while someone edits it."""
    root = Path(__file__).parents[1]
    sources = sorted(root.rglob("*.py")) or sorted(root.rglob("*.pyc"))
    digest = _digest(*(path.read_bytes() for path in sources))
    # After an upgrade under a running process, the files no longer tell what it has imported.
    changed = max(path.stat().st_ctime for path in sources)
    return digest if changed <= sys.modules["ssfactor"]._IMPORTED else os.urandom(32)


@functools.cache
def _machine() -> str:
    try:
        with open("/proc/cpuinfo") as file:
            first = file.read(16384).partition("\n\n")[0].splitlines()
        moving = ("cpu mhz", "bogomips", "clock", "apicid", "initial apicid", "core id")
        processor = [line for line in first if not line.lower().startswith(moving)]
    except OSError:
        processor = [platform.processor(), platform.node()]
    cores = usable_cores()
    libraries = [module.__version__ for module in (jax, jaxlib, equinox, numpy)]
    libraries += [
        version(name) for name in ("optax", "evosax", "blackjax")
    ]  # which are slow to import
    return repr(
        (libraries, sys.version_info[:2], sys.platform, platform.machine(), processor, cores)
    )
