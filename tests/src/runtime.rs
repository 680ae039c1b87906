//! Which `libgomp.so.1` a program runs on, and the loader's evidence for it.

use crate::Result;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

/// The top of the checkout.
pub fn root() -> &'static Path {
    let package = Path::new(env!("CARGO_MANIFEST_DIR"));
    package.parent().expect("the package lies in a workspace")
}

/// A file that `make` produces, such as `bin/marcel`. `TEST_BUILD` names another build folder.
pub fn built(file: &str) -> PathBuf {
    env::var_os("TEST_BUILD")
        .map_or_else(|| root().join("build"), |build| root().join(build))
        .join(file)
}

/// One implementation of `libgomp.so.1`.
#[derive(Clone, Debug)]
pub struct Runtime {
    library: PathBuf,
}

impl Runtime {
    /// Marcel; or, with `TEST_RUNTIME=system`, GCC's library, which checks the tests themselves.
    pub fn under_test() -> Result<Self> {
        match env::var("TEST_RUNTIME").as_deref() {
            Err(_) | Ok("" | "marcel") => Self::at(built("lib/libgomp.so.1")),
            Ok("system") => Self::system(),
            Ok(other) => Err(format!("TEST_RUNTIME={other}: expected marcel or system").into()),
        }
    }

    /// The library that comes with GCC.
    pub fn system() -> Result<Self> {
        let answer = Command::new("gcc")
            .arg("-print-file-name=libgomp.so.1")
            .output()
            .map_err(|error| format!("cannot run gcc: {error}"))?;
        Self::at(String::from_utf8(answer.stdout)?.trim().into())
    }

    /// LLVM's library, version 19.
    pub fn libomp() -> Result<Self> {
        Self::at(crate::fetched("lib")?.join("libomp.so.5"))
    }

    fn at(library: PathBuf) -> Result<Self> {
        if !library.is_file() {
            return Err(format!("{} is missing: run make first", library.display()).into());
        }
        Ok(Self { library })
    }

    /// The shared object.
    pub fn library(&self) -> &Path {
        &self.library
    }

    /// The folder to put in `LD_LIBRARY_PATH`.
    pub fn folder(&self) -> &Path {
        self.library.parent().expect("a file lies in a folder")
    }

    /// Whether `path` is this very library, through whatever links.
    pub fn is(&self, path: &str) -> bool {
        matches!((fs::canonicalize(path), self.library.canonicalize()), (Ok(a), Ok(b)) if a == b)
    }

    /// The OpenMP runtimes that an `LD_DEBUG=files` log shows, renamed copies included.
    pub fn initialised(log: &str) -> Vec<&str> {
        let is_runtime = |path: &&str| {
            let file = path.rsplit('/').next().unwrap_or(path);
            matches!(
                file.split(['.', '-']).next(),
                Some("libgomp" | "libomp" | "libiomp5")
            )
        };
        let paths = log
            .lines()
            .filter_map(|line| Some(line.split_once("calling init: ")?.1));
        paths.filter(is_runtime).collect()
    }

    /// Checks in an `LD_DEBUG=files` log that this library was initialised and no other runtime was.
    pub fn check_loaded(&self, log: &str) -> Result {
        let loaded = Self::initialised(log);
        if loaded.is_empty() || !loaded.iter().all(|path| self.is(path)) {
            let wanted = self.library.display();
            return Err(format!("the loader initialised {loaded:?} instead of {wanted}").into());
        }
        Ok(())
    }
}
