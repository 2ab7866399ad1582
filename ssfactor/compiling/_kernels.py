"""Find the library of native kernels that suits this processor, and give it to XLA."""

import ctypes
import functools
import os
from pathlib import Path
from typing import NamedTuple

import jax

from ssfactor.errors import InputError, warn

_FOLDER = Path(__file__).parents[1] / "kalman" / "native"
_INSTRUCTIONS = ("baseline", "avx2", "avx512")  # in the order of `ssfactor_instructions`
_HANDLERS = ("loglik", "kalman_filter", "kalman_smoother", "simulation_smoother", "stretches")
_ON = ("", "1", "true", "yes", "on")
_OFF = ("0", "false", "no", "off")


class Kernels(NamedTuple):
    """Whether the native kernels can run, and in words which of them, or why none."""

    are_loaded: bool
    detail: str

    def __str__(self) -> str:
        return f"{'native' if self.are_loaded else 'JAX scan'} ({self.detail})"


@functools.cache
def native_kernels() -> Kernels:
    """Load them, once in a process. JAX is not started."""
    setting = os.environ.get("SSFACTOR_NATIVE", "").strip().lower()
    if setting in _OFF:
        return Kernels(False, "SSFACTOR_NATIVE is 0")
    if setting not in _ON + _INSTRUCTIONS:
        raise InputError(
            f"SSFACTOR_NATIVE is {setting!r}. It may be 0, 1, or one of {', '.join(_INSTRUCTIONS)}."
        )
    if not _path("baseline").exists():
        return Kernels(False, "no kernel was built: it needs a C++17 compiler")
    try:
        widest = ctypes.CDLL(str(_path("baseline"))).ssfactor_instructions()
        allowed = _INSTRUCTIONS.index(setting) if setting in _INSTRUCTIONS else widest
        name = _INSTRUCTIONS[min(widest, allowed)]
        library = ctypes.CDLL(str(_path(name)))
        for handler in (f"ssfactor_{name}" for name in _HANDLERS):
            jax.ffi.register_ffi_target(handler, jax.ffi.pycapsule(getattr(library, handler)))
    except (AttributeError, OSError, RuntimeError) as error:  # XLA refuses an unknown version
        warn(
            f"The native kernel cannot be used ({error}), so the slower JAX scan runs. Install "
            "ssfactor again to rebuild it, or set SSFACTOR_NATIVE=0.",
            UserWarning,
        )
        return Kernels(False, "the native kernel could not be loaded")
    return Kernels(True, name)


def _path(instructions: str) -> Path:
    return _FOLDER / f"kernels-{instructions}.so"
