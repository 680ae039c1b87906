"""Adds the library and the command to the wheel, after building them."""

import shutil
import subprocess
import sysconfig
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class NativeFiles(BuildHookInterface):  # type: ignore[misc]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        missing = [tool for tool in ("cargo", "make", "cc") if not shutil.which(tool)]
        if missing:
            raise SystemExit(
                f"Building Marcel needs {' and '.join(missing)} on PATH; its wheel does not."
            )
        subprocess.run(["make", "wheel-files"], cwd=self.root, check=True)
        files = Path(self.root, "build/wheel-files")
        build_data["force_include"][str(files)] = "marcel_openmp"
        build_data["pure_python"] = False
        build_data["tag"] = "py3-none-" + sysconfig.get_platform().replace("-", "_")
