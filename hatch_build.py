"""Compile the native kernels into the wheel. If that fails, the wheel is made without them."""

import runpy
import subprocess
import sysconfig
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class NativeKernels(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        # In place, so that an editable install and the checkout's tests find them too.
        folder = Path(self.root, "ssfactor", "kalman", "native")
        try:
            libraries = runpy.run_path(str(folder / "_build.py"))["build"](folder)
        except (OSError, subprocess.CalledProcessError) as error:
            self.app.display_warning(f"No native kernel was built, so the JAX scan runs: {error}")
            return
        build_data["artifacts"] += [f"/{x.relative_to(self.root).as_posix()}" for x in libraries]
        # They are loaded through ctypes, and so suit any Python.
        platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        build_data.update(pure_python=False, tag=f"py3-none-{platform}")
