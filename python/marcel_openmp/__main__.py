"""usage: python -m marcel_openmp (SCRIPT | -m MODULE | -c CODE) [ARGUMENT...]

Runs a Python program on Marcel, along with its subprocesses.
To set Marcel's flags as well, use: marcel run FLAGS -- python SCRIPT
"""

import sys

from ._command import replace_process


def interpreter_options() -> list[str]:
    """What came between `python` and `-m marcel_openmp`, such as `-u`."""
    *options, name = sys.orig_argv[1 : len(sys.orig_argv) - len(sys.argv) + 1]
    # The `m` ends a group of letters, which the module's name may be joined to.
    group = name.partition("marcel_openmp")[0] or options.pop()
    return options if group == "-m" else [*options, group.removesuffix("m")]


def main() -> None:
    arguments = sys.argv[1:]
    if arguments[:1] in (["-h"], ["--help"]):
        print(__doc__, end="")
    else:
        replace_process(
            ["run", "--", sys.executable, *interpreter_options(), *arguments]
        )


if __name__ == "__main__":
    main()
