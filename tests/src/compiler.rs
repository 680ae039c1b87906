//! The families of compilers that build the test programs.

use crate::{Result, Run, root, setting};
use std::fmt::{self, Display};
use std::path::{Path, PathBuf};

/// A family of compilers for C, C++ and Fortran.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Compiler {
    Gcc,
    /// Clang and flang of one version, which link to libomp 19.
    Llvm(u32),
}

impl Compiler {
    /// The version that the tests use unless they are about another.
    pub const CLANG: Self = Self::Llvm(19);

    /// The one that the variable `COMPILER` names: `gcc`, the default, or `clang-N`.
    pub fn chosen() -> Result<Self> {
        let name = setting("COMPILER", "gcc".to_owned())?;
        match name.strip_prefix("clang-").map(str::parse) {
            None if name == "gcc" => Ok(Self::Gcc),
            Some(Ok(version)) => Ok(Self::Llvm(version)),
            _ => Err(format!("COMPILER={name}: expected gcc or clang-N").into()),
        }
    }

    /// The driver for `language` ("c", "c++" or "fortran"), with what it needs to find its runtime.
    pub fn command(self, language: &str) -> Result<Vec<String>> {
        let Self::Llvm(version) = self else {
            let driver = match language {
                "c++" => "g++",
                "fortran" => "gfortran",
                _ => "gcc",
            };
            return Ok(vec![driver.into()]);
        };
        let library = format!("-L{}", fetched("lib")?.display());
        let driver = match language {
            "c++" => "clang++",
            "fortran" => return Ok(vec![format!("flang-new-{version}"), library]),
            _ => "clang",
        };
        let headers = fetched(&format!("include-{version}"))?;
        Ok(vec![
            format!("{driver}-{version}"),
            format!("-isystem{}", headers.display()),
            library,
        ])
    }

    /// [`command`](Self::command), ready for more arguments.
    pub fn run(self, language: &str) -> Result<Run> {
        let command = self.command(language)?;
        Ok(Run::tool(&command[0]).args(&command[1..]))
    }
}

impl Display for Compiler {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Gcc => write!(out, "gcc"),
            Self::Llvm(version) => write!(out, "clang-{version}"),
        }
    }
}

/// The folder of a part of LLVM that `scripts/fetch-llvm` provides.
pub fn fetched(part: &str) -> Result<PathBuf> {
    let folder = root().join("build/llvm").join(part);
    if !Path::exists(&folder) {
        let fetch = Run::tool(root().join("scripts/fetch-llvm")).arg(part);
        fetch.timeout(1800).succeed()?;
    }
    Ok(folder)
}
