"""JAX's cache of compiled programs, which spares a second run the compilation."""

import os
import sys
import tempfile
import warnings
from pathlib import Path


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


def keep_compiled_programs() -> None:
    """Turn the cache on. A folder that cannot be written costs time only, so it is a warning."""
    import jax

    try:
        folder = cache_folder()
        # The cache holds executable code, so other users must not be able to write to it.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError) as error:
        warnings.warn(
            f"Compiled programs cannot be kept ({error}). Set SSFACTOR_CACHE to a writable folder.",
            stacklevel=2,
        )
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
