"""usage: python -m marcel_openmp (SCRIPT | -m MODULE | -c CODE) [ARGUMENT...]

Runs a Python program on Marcel, along with its subprocesses.
To set Marcel's flags as well, use: marcel run FLAGS -- python SCRIPT
"""

import re
import sys

from ._command import replace_process


def interpreter_options() -> list[str]:
    """What came between `python` and `-m marcel_openmp`, such as `-u`."""
    *options, name = sys.orig_argv[: len(sys.orig_argv) - len(sys.argv) + 1] or [""]
    if not re.fullmatch(r"(-\w*m)?marcel_openmp(\.__main__)?", name):
        return []  # runpy has started this module, for a debugger perhaps.
    del options[0]
    # The `m` ends a group of letters, which the module's name may be joined to.
    group = name.partition("marcel_openmp")[0] or options.pop()
    return options if group == "-m" else [*options, group.removesuffix("m")]


def main() -> None:
    arguments = sys.argv[1:]
    if arguments[:1] in (["-h"], ["--help"]):
        print(__doc__, end="")
    elif arguments and re.match(r"-t|--(?!$|help|version|check-hash)", arguments[0]):
        print(f"{arguments[0]} is not an option of Python's.", file=sys.stderr)
        print(__doc__, end="", file=sys.stderr)
        sys.exit(2)
    else:
        replace_process(
            ["run", "--", sys.executable, *interpreter_options(), *arguments]
        )


if __name__ == "__main__":
    main()
