//! Building the test programs, as a user would: against the compiler's own headers and library.

use crate::{Compiler, Result, built, root};
use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

/// Builds an OpenMP program from a C, C++ or Fortran file, or from a folder of C files. A relative
/// `source` is within `tests/programs`.
pub fn compile(source: impl AsRef<Path>) -> Result<PathBuf> {
    compile_with(source, &["-fopenmp"])
}

/// Like [`compile`], with `flags` in place of `-fopenmp`. Each source is built once per process.
pub fn compile_with(source: impl AsRef<Path>, flags: &[&str]) -> Result<PathBuf> {
    compile_by(Compiler::chosen()?, source, flags)
}

/// Like [`compile_with`], whatever the variable `COMPILER` says.
pub fn compile_by(compiler: Compiler, source: impl AsRef<Path>, flags: &[&str]) -> Result<PathBuf> {
    static BUILT: Mutex<BTreeMap<(Compiler, PathBuf), PathBuf>> = Mutex::new(BTreeMap::new());
    let key = (compiler, root().join("tests/programs").join(source));
    let mut known = BUILT.lock().unwrap_or_else(PoisonError::into_inner);
    if !known.contains_key(&key) {
        known.insert(key.clone(), build(compiler, &key.1, flags)?);
    }
    Ok(known[&key].clone())
}

fn build(compiler: Compiler, source: &Path, flags: &[&str]) -> Result<PathBuf> {
    let mut files = vec![source.to_owned()];
    if source.is_dir() {
        files = fs::read_dir(source)?.flatten().map(|e| e.path()).collect();
        files.retain(|file| file.extension().is_some_and(|ending| ending == "c"));
    }
    let language = match source.extension().and_then(|ending| ending.to_str()) {
        Some("cpp") => "c++",
        Some("f90") => "fortran",
        _ => "c",
    };
    let is_flang = language == "fortran" && compiler != Compiler::Gcc;
    // Other people's programs are run, not judged.
    let ours: &[&str] = match source.starts_with(root()) {
        true if is_flang => &["-Werror"],
        // Clang warns of the unsigned counter that it gives a taskloop, and of loops that spin on atomics.
        true if compiler != Compiler::Gcc => &[
            "-Wall",
            "-Wextra",
            "-Werror",
            "-D_GNU_SOURCE",
            "-Wno-sign-compare",
            "-Wno-for-loop-analysis",
        ],
        true => &["-Wall", "-Wextra", "-Werror", "-D_GNU_SOURCE"],
        false => &[],
    };
    let folder = match compiler {
        Compiler::Gcc => built("tests"),
        _ => built("tests").join(compiler.to_string()),
    };
    fs::create_dir_all(&folder)?;
    // Renamed into place, because another runner may be executing the previous build.
    let partial = tempfile::tempdir_in(&folder)?;
    compiler
        .run(language)?
        .args(["-O2", "-g", "-pthread", "-rdynamic", "-o", "program"])
        .args(ours)
        .arg(format!("-I{}/tests/programs/common", root().display()))
        .arg(format!("-I{}", built("include").display()))
        .args(files)
        .args(flags)
        .arg("-lm")
        .within(partial.path())
        .timeout(300)
        .succeed()?;
    let program = folder.join(source.file_stem().ok_or("a source needs a name")?);
    fs::rename(partial.path().join("program"), &program)?;
    Ok(program)
}
