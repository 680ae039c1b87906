//! Finds OpenMP runtime libraries, and makes a program load the chosen one.

use std::env;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, bail, ensure};

use crate::program::{Program, defines};

const SONAME: &str = "libgomp.so.1";
/// A link beside Marcel's library, with a name that no other runtime has.
const UNIQUE_NAME: &str = "libgomp-marcel.so.1";

/// A folder whose `libgomp.so.1` is the runtime to use.
pub struct Runtime {
    folder: PathBuf,
}

impl Runtime {
    /// Marcel's library: in `chosen` if given, else where `make install` or `make` puts it
    /// relative to this command.
    pub fn marcel(chosen: Option<&Path>) -> Result<Self> {
        let command = env::current_exe().context("cannot find where this command is")?;
        let prefix = command.ancestors().nth(2).unwrap_or(Path::new("/"));
        let folders = match chosen {
            Some(folder) => vec![std::path::absolute(folder)?],
            None => vec![prefix.join("lib/marcel"), prefix.join("lib")],
        };
        // PREFIX/lib may well hold GCC's library, so the name alone proves nothing.
        match folders
            .iter()
            .find(|folder| is_marcel(&folder.join(SONAME)))
        {
            Some(folder) => Ok(Self {
                folder: folder.clone(),
            }),
            None => {
                let tried: Vec<_> = folders
                    .iter()
                    .map(|folder| folder.display().to_string())
                    .collect();
                bail!(
                    "Marcel's {SONAME} is not in {}; build it with `make` and use \
                     build/bin/marcel, or give its folder with --library-dir",
                    tried.join(" or ")
                )
            }
        }
    }

    /// The first library with one of these names that the system has, if any, through a link
    /// made in the new folder `folder`.
    pub fn peer(names: &[&str], folder: PathBuf) -> Result<Option<Self>> {
        let search_path = env::var_os("LD_LIBRARY_PATH").unwrap_or_default();
        let on_path = env::split_paths(&search_path)
            .flat_map(|folder| names.iter().map(move |name| folder.join(name)));
        let mut candidates = on_path.chain(in_loader_cache(names));
        let Some(library) =
            candidates.find(|file| defines(file, "GOMP_barrier") && !is_marcel(file))
        else {
            return Ok(None);
        };
        std::fs::create_dir(&folder)?;
        for name in [SONAME, UNIQUE_NAME] {
            std::os::unix::fs::symlink(library.canonicalize()?, folder.join(name))?;
        }
        Ok(Some(Self { folder }))
    }

    /// The file that a program will map.
    pub fn library(&self) -> PathBuf {
        let link = self.folder.join(SONAME);
        link.canonicalize().unwrap_or(link)
    }

    /// A command that runs `program` on this runtime. The search path alone would miss programs
    /// with an RPATH and the renamed copies in Python wheels, so the library is also preloaded.
    pub fn command(&self, program: &Program) -> Result<Command> {
        let folder = self.folder.as_os_str().as_bytes();
        ensure!(
            !folder.iter().any(|byte| b":;$".contains(byte)),
            "the dynamic loader cannot use {}, whose path has a ':', ';' or '$'; move it",
            self.folder.display()
        );
        let mut command = program.command();
        let inherited = env::var_os("LD_LIBRARY_PATH").unwrap_or_default();
        command.env("LD_LIBRARY_PATH", list([folder, inherited.as_bytes()]));
        if program.has_foreign_runtime() {
            // Preloading would send it half of its calls, and Marcel the other half.
            return Ok(command);
        }

        // LD_PRELOAD cannot hold a space, but the search path can.
        let library = if folder.contains(&b' ') {
            let link = self.folder.join(UNIQUE_NAME);
            ensure!(
                link.exists(),
                "{} is missing: link it to {SONAME}",
                link.display()
            );
            UNIQUE_NAME.into()
        } else {
            self.folder.join(SONAME)
        };
        let inherited = env::var_os("LD_PRELOAD").unwrap_or_default();
        let inherited = inherited.as_bytes().split(|byte| b": ".contains(byte));
        // AddressSanitizer refuses to start unless it is loaded first.
        let (first, last): (Vec<_>, Vec<_>) = inherited
            .chain(program.address_sanitizer().map(str::as_bytes))
            .partition(|name| name.windows(7).any(|part| part == b"libasan"));
        let ours = [library.as_os_str().as_bytes()];
        command.env(
            "LD_PRELOAD",
            list(first.into_iter().chain(ours).chain(last)),
        );
        Ok(command)
    }
}

/// Joins with colons. An empty entry would mean the current directory, so those are left out.
fn list<'a>(entries: impl IntoIterator<Item = &'a [u8]>) -> std::ffi::OsString {
    let entries: Vec<_> = entries
        .into_iter()
        .filter(|entry| !entry.is_empty())
        .collect();
    OsStr::from_bytes(&entries.join(&b':')).into()
}

fn is_marcel(library: &Path) -> bool {
    defines(library, "marcel_current_pu")
}

fn in_loader_cache(names: &[&str]) -> Vec<PathBuf> {
    let listing = ["/sbin/ldconfig", "ldconfig"]
        .iter()
        .find_map(|ldconfig| Command::new(ldconfig).arg("-p").output().ok());
    let listing = listing.map(|output| output.stdout).unwrap_or_default();
    let named = |line: &&str| names.contains(&line.split_whitespace().next().unwrap_or(""));
    String::from_utf8_lossy(&listing)
        .lines()
        .filter(named)
        .filter_map(|line| Some(line.split_once(" => ")?.1.into()))
        .collect()
}
