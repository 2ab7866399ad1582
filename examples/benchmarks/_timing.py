"""Timing that waits for the device and gives every rival the same machine."""

import os
import subprocess
import sys
from collections.abc import Callable, Mapping
from statistics import median
from time import perf_counter
from typing import Any

import jax

Call = Callable[[], Any]


def seconds(call: Call) -> float:
    start = perf_counter()
    jax.block_until_ready(call())
    return perf_counter() - start


def compiled(function: Callable[..., Any], *arguments: Any) -> tuple[Call, float]:
    """A call on arguments already on the device, and the time to trace, compile and run it once."""
    jitted, on_device = jax.jit(function), jax.device_put(arguments)

    def call() -> Any:
        return jitted(*on_device)

    return call, seconds(call)


def medians(calls: Mapping[str, Call], rounds: int = 7, turn: float = 0.15) -> dict[str, float]:
    """Median seconds a call. Rivals take turns of `turn` seconds, so that drift hits all alike."""
    by_round: dict[str, list[float]] = {name: [] for name in calls}
    for _ in range(rounds):
        for name, call in calls.items():
            deadline, times = perf_counter() + turn, [seconds(call)]
            while perf_counter() < deadline:
                times.append(seconds(call))
            by_round[name].append(median(times))
    return {name: median(times) for name, times in by_round.items()}


def in_new_process(
    arguments: list[str], cache: str, python: str = sys.executable
) -> tuple[float, str]:
    """Its time and output. It runs in the cache folder, so that it imports what is installed."""
    settings = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    settings["SSFACTOR_CACHE"] = cache
    began = perf_counter()
    done = subprocess.run(
        [python, *arguments], env=settings, cwd=cache, capture_output=True, text=True, check=True
    )
    return perf_counter() - began, done.stdout
