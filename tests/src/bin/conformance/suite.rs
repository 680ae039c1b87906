//! The test suite of the system's GCC, unpacked from Debian's source package into the cache.

use crate::case::Case;
use marcel_tests::{Compiler, Result, Run};
use std::fs;
use std::path::{Path, PathBuf};

const FOLDERS: [&str; 4] = [
    "libgomp.c",
    "libgomp.c++",
    "libgomp.c-c++-common",
    "libgomp.fortran",
];

/// Every run test, as `compiler` builds it.
pub fn cases(cache: &Path, compiler: Compiler) -> Result<Vec<Case>> {
    let suite = unpack(cache)?.join("libgomp/testsuite");
    let mut files = Vec::new();
    for folder in FOLDERS {
        collect(&suite.join(folder), &mut files)?;
    }
    files.sort();
    let binaries = match compiler {
        Compiler::Gcc => cache.to_owned(),
        _ => cache.join(compiler.to_string()),
    };
    let mut cases = Vec::new();
    for file in files {
        let name = file.strip_prefix(&suite)?.display().to_string();
        let case = Case::read(&suite, &name, &binaries, compiler);
        cases.extend(case.map_err(|error| format!("{name}: {error}"))?);
    }
    Ok(cases)
}

fn unpack(cache: &Path) -> Result<PathBuf> {
    let source = cache.join("source");
    if !source.exists() {
        let version = Run::tool("gcc").arg("-dumpversion").succeed()?.stdout;
        let gcc = format!("gcc-{}", version.trim());
        let archive = fs::read_dir(Path::new("/usr/src").join(&gcc))
            .into_iter()
            .flatten()
            .flatten()
            .find(|entry| entry.file_name().to_string_lossy().starts_with(&gcc))
            .ok_or_else(|| format!("GCC's sources are missing: install Debian's {gcc}-source"))?;
        let partial = tempfile::tempdir_in(cache)?;
        Run::tool("tar")
            .args(["--strip-components=1", "--wildcards", "-xf"])
            .arg(archive.path())
            .args(["--no-wildcards-match-slash", "*/libgomp", "*/include"])
            .within(partial.path())
            .timeout(900)
            .succeed()?;
        // Stands for the header that configuring GCC generates, for the few tests that use it.
        let features = "#define HAVE_PTHREAD_AFFINITY_NP 1\n#define HAVE_UNISTD_H 1\n";
        fs::write(partial.path().join("libgomp/config.h"), features)?;
        fs::rename(partial.path(), &source)?;
    }
    Ok(source)
}

pub fn collect(folder: &Path, files: &mut Vec<PathBuf>) -> Result {
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if path.is_dir() {
            collect(&path, files)?;
        } else {
            files.push(path);
        }
    }
    Ok(())
}
