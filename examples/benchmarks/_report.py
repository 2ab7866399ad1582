"""The machine, checks of agreement, and the cells of the result tables."""

import platform
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path

import jax

from ssfactor.compiling import native_kernels
from ssfactor.limits import usable_cores


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    for line in info.read_text().splitlines() if info.exists() else ():
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def describe_machine(peers: Sequence[str]) -> None:
    cores = usable_cores()
    print(f"{_processor()}, {cores} cores; JAX device: {jax.devices()[0].device_kind}; float64")
    print(f"Kalman filter: {native_kernels()}")
    print(", ".join(f"{name} {version(name)}" for name in ("ssfactor", "jax", *peers)))


def duration(seconds: float | None) -> str:
    if seconds is None:
        return ""
    return f"{seconds:.2f} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def require_agreement(values: Mapping[str, float], tolerance: float) -> None:
    """Stop unless every log-likelihood is within `tolerance` of the first."""
    first, reference = next(iter(values.items()))
    for name, value in values.items():
        if not abs(value - reference) <= tolerance:
            raise SystemExit(f"Log-likelihoods differ: {first} {reference}, {name} {value}")
    spread = max(values.values()) - min(values.values())
    print(f"{len(values)} log-likelihoods agree: {reference:.4f}, spread {spread:.1e}")


def figure(name: str, value: float) -> tuple[str, str]:
    return name, f"{value:.4g}"
