"""The `marcel` command, which the package carries."""

import os
import signal
import sys
from pathlib import Path
from typing import NoReturn

PACKAGE = Path(__file__).parent
COMMAND = str(PACKAGE / "bin/marcel")


def parse_environment(listing: bytes) -> dict[bytes, bytes]:
    variables = (entry.partition(b"=") for entry in listing.split(b"\0"))
    return {name: value for name, _, value in variables if name}


def replace_process(arguments: list[str]) -> NoReturn:
    # Python ignores these, and the program would inherit that.
    for ignored in (signal.SIGPIPE, signal.SIGXFSZ):
        signal.signal(ignored, signal.SIG_DFL)
    os.execv(COMMAND, ["marcel", *arguments])


def marcel() -> NoReturn:
    # In the C locale Python sets LC_CTYPE, which the program would inherit.
    at_start = parse_environment(Path("/proc/self/environ").read_bytes())
    os.environb.clear()
    os.environb.update(at_start)
    replace_process(sys.argv[1:])
