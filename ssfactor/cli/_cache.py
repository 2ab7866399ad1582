"""JAX's cache of compiled programs, which spares a second run the compilation."""

import tempfile
import warnings


def keep_compiled_programs() -> None:
    """Turn the cache on. A folder that cannot be written costs time only, so it is a warning."""
    import jax

    from ssfactor.data import cache_folder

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
