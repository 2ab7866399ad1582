"""Differentiable state-space and factor models in JAX.

`__init__.pyi` lists the public names. They load on first use, so that the command can answer
`--help` without importing JAX.
"""

from time import time as _time

import lazy_loader

from ssfactor.collecting import rarely as _rarely
from ssfactor.forking import watch_for_forks as _watch_for_forks

__version__ = "0.3.0"
_IMPORTED = _time()
_watch_for_forks()

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__getattr__ = _rarely()(_load)
