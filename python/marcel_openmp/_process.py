"""The OpenMP runtimes in this process, and the libraries that use them."""

import ctypes
import os


def loaded(path: str) -> ctypes.CDLL | None:
    """The library of this path or soname, if it is in the process already."""
    try:
        return ctypes.CDLL(path, os.RTLD_NOLOAD)
    except OSError:
        return None


def marcel() -> ctypes.CDLL | None:
    library = loaded("libgomp.so.1")
    return library if hasattr(library, "marcel_current_pu") else None


def _code() -> dict[range, str]:
    """The file behind each stretch of executable memory."""
    files = {}
    with open("/proc/self/maps", errors="surrogateescape") as maps:
        for line in maps:
            addresses, permissions, _, _, _, *path = line.rstrip("\n").split(maxsplit=5)
            if "x" in permissions and path and path[0].startswith("/"):
                start, end = addresses.split("-")
                files[range(int(start, 16), int(end, 16))] = path[0]
    return files


def runtimes() -> dict[str, list[str]]:
    """Each runtime's file, with the libraries that are linked to it, directly or not."""
    code = _code()
    users: dict[str, list[str]] = {}
    for path in sorted(set(code.values())):
        if routine := getattr(loaded(path), "omp_get_num_procs", None):
            address = ctypes.cast(routine, ctypes.c_void_p).value or 0
            runtime = next(file for span, file in code.items() if address in span)
            users.setdefault(runtime, []).extend({path} - {runtime})
    return users


def is_marcel(runtime: str) -> bool:
    return hasattr(loaded(runtime), "marcel_current_pu")
