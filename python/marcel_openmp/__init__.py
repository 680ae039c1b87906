"""Runs the OpenMP code of Python's wheels on Marcel.

Start a program with `python -m marcel_openmp script.py`, or call `activate()` before the
imports.
"""

import ctypes
import dataclasses
import functools
import operator
import os
import subprocess
from collections.abc import Callable
from importlib.machinery import ExtensionFileLoader
from typing import Any

from . import _process
from ._command import COMMAND, PACKAGE, parse_environment

__all__ = ["Info", "TooLateError", "activate", "info", "set_load"]

_INT_MAX = 2**31 - 1
_LOADER = str(PACKAGE / "lib/libmarcel-loader.so")


class TooLateError(RuntimeError):
    """Another OpenMP runtime is in the process already."""


@dataclasses.dataclass(frozen=True)
class Info:
    """What Marcel does in this process."""

    library: str | None
    """Marcel's file, or None if it is not in the process."""
    served: list[str]
    """The loaded libraries that are linked to OpenMP, and get it from Marcel."""
    other_runtimes: list[str]
    """The files of any other OpenMP runtimes."""
    counts: dict[str, int]
    """regions, thread_steals, task_steals and hand_offs; with MARCEL_STATS=1, also tasks."""


def activate() -> None:
    """Has Marcel serve the libraries that are imported from now on, and subprocesses.

    Does nothing if it already does. Raises TooLateError, and changes nothing, if another
    OpenMP runtime has been loaded.
    """
    if _process.loaded(_LOADER) or hasattr(ctypes.CDLL(None), "marcel_loader_prepare"):
        return
    for runtime, users in _process.runtimes().items():
        if not _process.is_marcel(runtime):
            raise TooLateError(
                f"{runtime} is loaded already"
                + (f", for {users[0]}" if users else "")
                + ". Restart Python and call marcel_openmp.activate() before that import,"
                + " or use python -m marcel_openmp."
            )
    variables = _loader_variables()
    if not _process.marcel():
        ctypes.CDLL(str(PACKAGE / "lib/libgomp-marcel.so.1"), os.RTLD_GLOBAL)
    _before_loading(ctypes.CDLL(_LOADER).marcel_loader_prepare)
    os.environb.update(variables)


def _before_loading(prepare: Callable[[bytes], object]) -> None:
    """Has `prepare` see each library that an import or ctypes is about to open.

    An audit hook would do, but Python calls it for every id(), which halves deepcopy's speed.
    """
    create_module, open_library = (
        ExtensionFileLoader.create_module,
        ctypes.CDLL.__init__,
    )

    @functools.wraps(create_module)
    def creating(self: Any, spec: Any) -> Any:
        prepare(os.fsencode(spec.origin))
        return create_module(self, spec)

    @functools.wraps(open_library)
    def opening(self: Any, name: Any, *arguments: Any, **keywords: Any) -> None:
        if name:
            prepare(os.fsencode(name))
        open_library(self, name, *arguments, **keywords)

    ExtensionFileLoader.create_module = creating  # type: ignore[method-assign]
    ctypes.CDLL.__init__ = opening  # type: ignore[method-assign]


def _loader_variables() -> dict[bytes, bytes]:
    """What `marcel run` tells the dynamic loader."""
    command = [COMMAND, "run", "--", "/usr/bin/env", "-0"]
    outcome = subprocess.run(command, capture_output=True, check=False)
    if outcome.returncode:
        raise RuntimeError(os.fsdecode(outcome.stderr).strip())
    variables = parse_environment(outcome.stdout).items()
    return {name: value for name, value in variables if name.startswith(b"LD_")}


def set_load(load: int) -> None:
    """Says how much work the calling thread has, for the teams that it opens.

    The unit is any that the program's threads share, and 0 withdraws the hint. Without
    Marcel it has no effect.
    """
    if not 0 <= operator.index(load) <= _INT_MAX:
        raise ValueError(f"a load is an integer from 0 to {_INT_MAX}, not {load!r}")
    if marcel := _process.marcel():
        marcel.marcel_set_load(ctypes.c_int(load))


def info() -> Info:
    """Says which libraries Marcel serves, and what it has counted."""
    runtimes = _process.runtimes()
    library = next(filter(_process.is_marcel, runtimes), None)
    served = runtimes.pop(library) if library else []
    return Info(library, served, list(runtimes), _counts())


def _counts() -> dict[str, int]:
    names = ("tasks", "task_steals", "thread_steals", "hand_offs", "regions")
    read = getattr(_process.marcel(), "marcel_python_counts", None)
    if not read:
        return {}
    counts = (ctypes.c_int64 * len(names))()
    read(counts)
    return {name: count for name, count in zip(names, counts) if count >= 0}
