//! Building the test programs, as a user would: against GCC's own headers and library.

use crate::{Result, Run, built, root};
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
    static BUILT: Mutex<BTreeMap<PathBuf, PathBuf>> = Mutex::new(BTreeMap::new());
    let source = root().join("tests/programs").join(source);
    let mut known = BUILT.lock().unwrap_or_else(PoisonError::into_inner);
    if !known.contains_key(&source) {
        known.insert(source.clone(), build(&source, flags)?);
    }
    Ok(known[&source].clone())
}

fn build(source: &Path, flags: &[&str]) -> Result<PathBuf> {
    let mut files = vec![source.to_owned()];
    if source.is_dir() {
        files = fs::read_dir(source)?.flatten().map(|e| e.path()).collect();
        files.retain(|file| file.extension().is_some_and(|ending| ending == "c"));
    }
    let compiler = match source.extension().and_then(|ending| ending.to_str()) {
        Some("cpp") => "g++",
        Some("f90") => "gfortran",
        _ => "gcc",
    };
    // Other people's programs are run, not judged.
    let ours: &[&str] = match source.starts_with(root()) {
        true => &["-Wall", "-Wextra", "-Werror", "-D_GNU_SOURCE"],
        false => &[],
    };
    let folder = built("tests");
    fs::create_dir_all(&folder)?;
    // Renamed into place, because another runner may be executing the previous build.
    let partial = tempfile::tempdir_in(&folder)?;
    Run::tool(compiler)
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
