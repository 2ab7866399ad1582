"""The package's own `jit`, and the folder that keeps its programs between processes."""

from ssfactor.compiling._describe import is_own
from ssfactor.compiling._jit import Jitted, jit, quick_jit, runs_directly, sized_jit, traced_once
from ssfactor.compiling._kernels import native_kernels
from ssfactor.compiling._programs import load_ahead
from ssfactor.compiling._store import keep_compiled

__all__ = [
    "Jitted",
    "is_own",
    "jit",
    "keep_compiled",
    "load_ahead",
    "native_kernels",
    "quick_jit",
    "runs_directly",
    "sized_jit",
    "traced_once",
]
