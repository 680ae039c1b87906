"""Uses the installed package as a program would. python/test sets the environment up."""

import os
import shutil
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

KMEANS = str(Path(__file__).parent.parent / "tests/apps/kmeans.py")
MARCEL = str(Path(sys.executable).with_name("marcel"))

# Fails unless Marcel alone serves scikit-learn, whose copy of libgomp would pin the process.
IS_SERVED = """
import os
cpus = os.sched_getaffinity(0)
import marcel_openmp, sklearn.cluster, threadpoolctl
from sklearn.utils._openmp_helpers import _openmp_effective_n_threads
info = marcel_openmp.info()
assert any("_k_means_lloyd" in path for path in info.served), info
assert not info.other_runtimes and os.sched_getaffinity(0) == cpus, info
pools = threadpoolctl.ThreadpoolController().select(user_api="openmp")
assert [pool["filepath"] for pool in pools.info()] == [info.library], pools.info()
assert _openmp_effective_n_threads() == 3
with pools.limit(limits=1):
    assert _openmp_effective_n_threads() == 1
sklearn.cluster.KMeans(2, n_init=1).fit([[n] for n in range(2000)])
assert marcel_openmp.info().counts["regions"] > info.counts["regions"] == 0
print("served")
"""


def run(*command: str) -> subprocess.CompletedProcess[str]:
    settings = {**os.environ, "OMP_PROC_BIND": "true", "OMP_NUM_THREADS": "3"}
    return subprocess.run(
        command, env=settings, capture_output=True, text=True, timeout=200, check=False
    )


class Package(unittest.TestCase):
    def python(self, *arguments: str) -> str:
        outcome = run(sys.executable, *arguments)
        self.assertEqual((outcome.returncode, outcome.stderr), (0, ""))
        return outcome.stdout.strip()

    def test_a_program_gives_its_usual_result_also_after_a_fork(self) -> None:
        ours = self.python("-W", "ignore", "-m", "marcel_openmp", KMEANS, "1", "fork")
        self.assertEqual(ours, self.python(KMEANS, "1"))

    def test_a_subprocess_is_served(self) -> None:
        parent = "import subprocess, sys; subprocess.run([sys.executable, '-c', sys.argv[1]])"
        self.assertEqual(
            self.python("-m", "marcel_openmp", "-c", parent, IS_SERVED), "served"
        )

    def test_activate_serves_later_imports_and_subprocesses(self) -> None:
        program = f"""
import importlib, marcel_openmp, subprocess, sys
assert marcel_openmp.info().library is None
marcel_openmp.activate()
{IS_SERVED}
preloaded = os.environ["LD_PRELOAD"]
importlib.reload(marcel_openmp).activate()
assert os.environ["LD_PRELOAD"] == preloaded
marcel_openmp.set_load(5)
child = "import marcel_openmp as m; m.activate(); print(m.info().library == {{!r}})"
subprocess.run([sys.executable, "-c", child.format(info.library)])
"""
        self.assertEqual(self.python("-u", "-c", program), "served\nTrue")

    def test_a_libgomp_that_ctypes_opens_beside_its_user_is_served(self) -> None:
        """PyTorch is laid out so, and opened so."""
        program = """
import ctypes, marcel_openmp, sys
marcel_openmp.activate()
ctypes.CDLL(name=sys.argv[1]).team()
info = marcel_openmp.info()
print(info.served == [sys.argv[1]], info.other_runtimes, info.counts["regions"])
"""
        libgomp = run("gcc", "-print-file-name=libgomp.so.1").stdout.strip()
        with tempfile.TemporaryDirectory() as folder:
            source, user = Path(folder, "user.c"), f"{os.path.realpath(folder)}/user.so"
            source.write_text('void team(void) {\n#pragma omp parallel\nasm("");\n}')
            shutil.copy(libgomp, folder)
            flags = ["-fopenmp", "-shared", "-Wl,--disable-new-dtags,-rpath,$ORIGIN"]
            run("gcc", *flags, str(source), "-o", user).check_returncode()
            for start in ([], ["-m", "marcel_openmp"]):
                self.assertEqual(self.python(*start, "-c", program, user), "True [] 1")

    def test_activate_names_the_library_that_came_first(self) -> None:
        outcome = run(
            sys.executable, "-c", "import sklearn, marcel_openmp as m; m.activate()"
        )
        self.assertRegex(
            outcome.stderr, r"TooLateError: .*libs/libgomp-.* for .*/sklearn/"
        )

    def test_options_modules_and_the_status_pass_through(self) -> None:
        shows_option = "import sys; print(sys.flags.optimize, sys.argv[1:])"
        for start in ("-O -m marcel_openmp", "-Om marcel_openmp", "-Ommarcel_openmp"):
            shown = self.python(*start.split(), "-c", shows_option, "-m")
            self.assertEqual(shown, "1 ['-m']")
        self.assertIn("Python", self.python("-m", "marcel_openmp", "-m", "this"))
        failing = run(sys.executable, "-m", "marcel_openmp", "-c", "exit(42)")
        self.assertEqual(failing.returncode, 42)
        by_runpy = (
            "import runpy; runpy.run_module('marcel_openmp', run_name='__main__')"
        )
        self.assertEqual(self.python("-c", by_runpy, "-c", "print(7)"), "7")

    def test_a_flag_of_marcels_is_sent_to_the_command(self) -> None:
        for flag in ("-t", "--trace"):
            outcome = run(sys.executable, "-m", "marcel_openmp", flag, "4", "job.py")
            self.assertIn("marcel run FLAGS", outcome.stderr)
            self.assertEqual(outcome.returncode, 2)

    def test_the_command_adds_only_the_loaders_variables(self) -> None:
        variables = run("env", "-i", MARCEL, "run", "/usr/bin/env").stdout.splitlines()
        names = {variable.partition("=")[0] for variable in variables}
        # Where the path has a space, pip's launcher goes through sh, which sets PWD.
        self.assertEqual(names - {"PWD"}, {"LD_LIBRARY_PATH", "LD_PRELOAD"})

    def test_compare_refuses_a_program_that_activates_marcel(self) -> None:
        program = "import marcel_openmp; marcel_openmp.activate()"
        outcome = run(MARCEL, "compare", sys.executable, "-c", program)
        self.assertIn("puts itself on Marcel", outcome.stderr)

    def test_the_script_for_gdb_lies_beside_the_library(self) -> None:
        library = self.python(
            "-m",
            "marcel_openmp",
            "-c",
            "import marcel_openmp as m; print(m.info().library)",
        )
        self.assertIn("marcel threads", Path(f"{library}-gdb.py").read_text())

    def test_the_command_runs_a_compiled_program(self) -> None:
        source = Path(__file__).parent.parent / "packaging/consumer/team.c"
        include = f"-I{source.parents[2]}/build/include"
        with tempfile.TemporaryDirectory() as folder:
            program = f"{folder}/team"
            run(
                "gcc", "-fopenmp", include, str(source), "-o", program
            ).check_returncode()
            self.assertNotEqual(run(program).returncode, 0)
            self.assertEqual(run(MARCEL, "run", "-t", "2", program).returncode, 0)


if __name__ == "__main__":
    unittest.main()
