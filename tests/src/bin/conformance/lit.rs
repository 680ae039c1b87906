//! LLVM's tests of libomp, and of its race detector Archer. Each gives its commands in `RUN:` comments, which
//! become a shell script.

use crate::suite::collect;
use crate::test::{self, Test};
use marcel_tests::{Compiler, Result, Run, Runtime, fetched};
use std::fs;
use std::path::{Path, PathBuf};

/// What a test may require, or declare unsupported.
const FEATURES: [&str; 10] = [
    "affinity",
    "clang",
    "clang-19",
    "hidden-helper",
    "linux",
    "multicpu",
    "ompt",
    "tsan",
    "x86-target-arch",
    "x86_64-target-arch",
];

/// A test may build several programs under one name. Each is built once.
const PRELUDE: &str = r#"set -eo pipefail
build() {
    local program
    program=$binary-$(cksum <<<"$*" | tr ' ' -)
    [ -e "$program" ] || "$@" -w -lm -latomic -o "$program"
    ln -sf "$program" test
}
"#;

/// Archer's tests find it as a tool. One of a race may run ten times to show that.
const ARCHER_PRELUDE: &str = r#"export OMP_TOOL_LIBRARIES=$archer ARCHER_OPTIONS=report_data_leak=1
export TSAN_OPTIONS=ignore_noninstrumented_modules=1
"#;

/// Longer names stand before those that they begin with.
const SUBSTITUTIONS: [(&str, &str); 26] = [
    (
        "%libarcher-compile-and-run-race-noserial",
        "%libarcher-compile && ARCHER_OPTIONS+=' ignore_serial=1' %libarcher-run-race",
    ),
    (
        "%libarcher-compile-and-run-nosuppression",
        "%libarcher-compile && TSAN_OPTIONS=exitcode=0 %libarcher-run",
    ),
    (
        "%libarcher-compile-and-run",
        "%libarcher-compile && %libarcher-run",
    ),
    (
        "%libarcher-compile",
        "build %clang %flags -gdwarf-4 -O1 -fsanitize=thread %s",
    ),
    ("%libarcher-run-race", "bash %S/../deflake.bash %t 2>&1"),
    ("%libarcher-run", "%t 2>&1"),
    ("%clang-archer", "%clang"),
    ("%no-as-needed-flag", "-Wl,--no-as-needed"),
    ("%preload-tool", "env LD_PRELOAD=%T/tool.so"),
    ("%sort-threads", "sort -n -s"),
    ("%T", "\"$PWD\""),
    ("compile-and-run", "compile && %t"),
    ("%libomp-compile", "build %clang %flags %s"),
    ("%libomp-c99-compile", "build %clang %flags -std=c99 %s"),
    (
        "%libomp-irbuilder-compile",
        "build %clang %flags -fopenmp-enable-irbuilder %s",
    ),
    (
        "%libomp-cxx-compile-c",
        "build %clangXX %flags -std=c++17 -x c++ %s",
    ),
    ("%libomp-cxx-compile", "build %clangXX %flags -std=c++17 %s"),
    (
        "%libomp-cxx20-compile",
        "build %clangXX %flags -std=c++20 %s",
    ),
    ("%libomp-run", "%t"),
    ("%openmp_flags", ""),
    ("%flags-use-compiler-omp-h", "%flags"),
    ("%python", "python3"),
    ("FileCheck", "FileCheck-19"),
    ("%s", "\"$source\""),
    ("%S", "\"${source%/*}\""),
    ("%t", "./test"),
];

pub struct Script {
    /// The path within the suite, such as `tasking/omp_task.c`.
    name: String,
    text: String,
    /// Holds the binaries and the baseline verdict.
    folder: PathBuf,
}

fn quoted(word: &str) -> String {
    format!("'{}'", word.replace('\'', r"'\''"))
}

fn path(path: &Path) -> String {
    quoted(&path.to_string_lossy())
}

pub fn of_libomp(cache: &Path) -> Result<Vec<Script>> {
    scripts(&fetched("suite")?.join("test"), "", cache)
}

pub fn of_archer(cache: &Path) -> Result<Vec<Script>> {
    let archer = path(&fetched("archer")?.join("libarcher.so"));
    scripts(
        &fetched("archer-suite")?,
        &format!("archer={archer}\n{ARCHER_PRELUDE}"),
        cache,
    )
}

/// Every test of `suite` that applies to Clang 19 on this platform.
fn scripts(suite: &Path, prelude: &str, cache: &Path) -> Result<Vec<Script>> {
    let mut files = Vec::new();
    collect(suite, &mut files)?;
    files.retain(|file| file.extension().is_some_and(|e| e == "c" || e == "cpp"));
    files.sort();
    let driver = |language| -> Result<String> {
        let words = Compiler::CLANG.command(language)?;
        Ok(words.iter().map(|word| quoted(word) + " ").collect())
    };
    let (c, cxx) = (driver("c")?, driver("c++")?);
    let mut scripts = Vec::new();
    for file in files {
        let Some(commands) = commands(&String::from_utf8_lossy(&fs::read(&file)?)) else {
            continue;
        };
        let name = file.strip_prefix(suite)?.display().to_string();
        // The tests of OMPT share a tool, which is a header.
        let tool = match name.starts_with("ompt/") {
            true => format!(" -I{}", path(&suite.join("ompt"))),
            false => String::new(),
        };
        let commands = commands
            .replace("%clangXX", &cxx)
            .replace("%clang", &c)
            .replace("%flags", &format!("-fopenmp -I{}{tool}", path(suite)));
        let folder = cache.join(&name);
        let (source, binary) = (path(&file), path(&folder.join("test")));
        scripts.push(Script {
            name,
            text: format!("source={source} binary={binary}\n{PRELUDE}{prelude}{commands}"),
            folder,
        });
    }
    Ok(scripts)
}

/// `None` if the file is no test, or not one for this platform.
fn commands(source: &str) -> Option<String> {
    let values = |key| {
        let lines = source.lines();
        lines.filter_map(move |line| Some(line.split_once::<&str>(key)?.1.trim()))
    };
    let features = |key| values(key).flat_map(|list| list.split(',').map(str::trim));
    if !features("REQUIRES:").all(|feature| FEATURES.contains(&feature))
        || features("UNSUPPORTED:").any(|feature| FEATURES.contains(&feature))
    {
        return None;
    }
    // `set -e` overlooks a failure on the left of `&&`.
    let end = |line: &str| if line.ends_with('\\') { "" } else { " || exit" };
    let lines = values("RUN:").map(|line| format!("{line}{}\n", end(line)));
    let text = SUBSTITUTIONS
        .iter()
        .fold(lines.collect(), |text: String, (name, value)| {
            text.replace(name, value)
        });
    Some(text).filter(|text| !text.is_empty())
}

impl Test for Script {
    fn name(&self) -> &str {
        &self.name
    }

    fn prepare(&self, peer: &Runtime) -> Result<Option<String>> {
        test::baseline(&self.folder, &self.text, || {
            fs::write(self.folder.join("script"), &self.text)?;
            Ok(self.check(self.run(peer).timeout(test::LLVM_SECONDS)))
        })
    }

    fn run(&self, runtime: &Runtime) -> Run {
        Run::on(runtime, "bash").arg(self.folder.join("script"))
    }

    fn check(&self, run: Run) -> Result {
        run.succeed().map(drop)
    }
}

#[cfg(test)]
mod tests {
    use super::commands;

    #[test]
    fn joins_lines_and_heeds_features() {
        let source = "// RUN: env A=1 \\\n// RUN: %libomp-run | FileCheck %s\n// REQUIRES: linux";
        assert_eq!(
            commands(source).unwrap(),
            "env A=1 \\\n./test | FileCheck-19 \"$source\" || exit\n"
        );
        assert_eq!(commands(&format!("{source}, ompx_taskgraph")), None);
        assert_eq!(
            commands(&format!("{source}\n// UNSUPPORTED: icc, clang")),
            None
        );
    }
}
