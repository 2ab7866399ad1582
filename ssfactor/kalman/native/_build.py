"""Compile the kernels. `pip install` runs this, and so can you, after editing the C++:

    python ssfactor/kalman/native/_build.py [--strict] [--sanitize] [FOLDER]

There is a library for each set of vector instructions, and the processor chooses one when it is
loaded. This file imports nothing of the package, which is not yet installed when it runs.
"""

import argparse
import importlib.util
import os
import platform
import shlex
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

_HERE = Path(__file__).parent
_PORTABLE = ("handlers.cc",)
_FLAGS = ["-std=c++17", "-fPIC", "-pthread", "-fvisibility=hidden", "-ffp-contract=fast"]
_STRICT = ["-Wall", "-Wextra", "-Wshadow", "-Werror"]
_SANITIZERS = ["-g1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
_X86 = {"avx2": ["-mavx2", "-mfma"], "avx512": ["-mavx512f", "-mavx512vl", "-mfma"]}


def build(folder: Path, strict: bool = False, sanitize: bool = False) -> list[Path]:
    """The libraries, written to `folder`. The compiler is `CXX`, or `c++`.

    Raises:
        OSError: If there is no compiler, or no jaxlib.
        subprocess.CalledProcessError: If the compiler fails.
    """
    compiler = [*shlex.split(os.environ.get("CXX") or "c++"), *_FLAGS]
    compiler += (_STRICT if strict else []) + (_SANITIZERS if sanitize else [])
    compiler += ["-isystem", str(headers())]
    is_x86 = platform.machine().lower() in ("x86_64", "amd64")
    instructions: dict[str, list[str]] = {"baseline": []} | (_X86 if is_x86 else {})
    sources = sorted((_HERE / "src").glob("*.cc"))

    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(os.cpu_count()) as pool:

        def compiled(name: str, files: list[Path], flags: list[str]) -> Path:
            # As one unit the files share the time that their headers take, and inline each other.
            unit = Path(scratch, f"{name}.cc")
            unit.write_text("".join(f'#include "{file.resolve()}"\n' for file in files))
            _run([*compiler, *flags, "-c", unit, "-o", unit.with_suffix(".o")])
            return unit.with_suffix(".o")

        kernels = [file for file in sources if file.name not in _PORTABLE]
        level = "-O1" if sanitize else "-O3"
        parts = {
            name: pool.submit(compiled, name, kernels, [level, *flags])
            for name, flags in instructions.items()
        }
        handlers = [file for file in sources if file.name in _PORTABLE]
        portable = pool.submit(compiled, "portable", handlers, ["-O2"])
        libraries = []
        for name, part in parts.items():
            library = folder / f"kernels-{name}.so"
            objects = [portable.result(), part.result()]
            # A new file, because a running process may have the old one mapped.
            library.unlink(missing_ok=True)
            _run([*compiler, "-shared", *objects, "-o", library])
            libraries.append(library)
    return libraries


def headers() -> Path:
    """The folder of XLA's headers."""
    found = importlib.util.find_spec("jaxlib")
    if found is None or found.origin is None:
        raise FileNotFoundError("jaxlib, which has XLA's headers, is not installed")
    return Path(found.origin).parent / "include"


def _run(command: list[str | Path]) -> None:
    subprocess.run(command, check=True, stdout=sys.stderr)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Compile ssfactor's kernels.")
    parser.add_argument("folder", nargs="?", type=Path, default=_HERE)
    parser.add_argument("--strict", action="store_true", help="take warnings for errors")
    parser.add_argument("--sanitize", action="store_true", help="check addresses and arithmetic")
    build(**vars(parser.parse_args()))
