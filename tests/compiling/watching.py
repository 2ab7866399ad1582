"""Count compilations, and run a script that might hang."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import jax


@contextmanager
def compilations():
    events = []

    def listener(event, *_, **__):
        events.extend([event] * ("backend_compile" in event))

    jax.monitoring.register_event_duration_secs_listener(listener)
    try:
        yield events
    finally:
        jax.monitoring.unregister_event_duration_listener(listener)


def output_of(script, **environment):
    """The lines that a script prints in a new process. A hang fails, and leaves no child behind."""
    prelude = "import ssfactor as ssf\nfrom ssfactor.simulation import supervised_panel\n"
    with subprocess.Popen(
        [sys.executable, "-c", prelude + script],
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            output = process.communicate(timeout=240)[0]
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            raise
    assert process.returncode == 0
    return output.splitlines()
