"""The `marcel` command, which the package carries."""

import os
import signal
import sys
from pathlib import Path
from typing import NoReturn

PACKAGE = Path(__file__).parent
COMMAND = str(PACKAGE / "bin/marcel")


def replace_process(arguments: list[str]) -> NoReturn:
    # Python ignores these, and the program would inherit that.
    for ignored in (signal.SIGPIPE, signal.SIGXFSZ):
        signal.signal(ignored, signal.SIG_DFL)
    os.execv(COMMAND, ["marcel", *arguments])


def marcel() -> NoReturn:
    replace_process(sys.argv[1:])
