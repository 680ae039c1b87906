//! Finds OpenMP runtime libraries, and makes a program load the chosen one.

use std::collections::BTreeSet;
use std::env;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, bail, ensure};

use crate::program::{Program, defines, is_address_sanitizer};

const SONAME: &str = "libgomp.so.1";
/// A name for Marcel's library that no other runtime has. A wheel, which cannot hold links, has
/// only this one.
pub const UNIQUE_NAME: &str = "libgomp-marcel.so.1";
/// Keeps other runtimes out of a process, whatever their names.
pub const LOADER: &str = "libmarcel-loader.so";

/// A folder whose `libgomp.so.1` is the runtime to use.
#[derive(Clone)]
pub struct Runtime {
    folder: PathBuf,
    /// The folder of [`LOADER`], if this is Marcel.
    loader: Option<PathBuf>,
}

impl Runtime {
    /// Marcel's library: in `chosen` if given, else where `make install` or `make` puts it
    /// relative to this command.
    pub fn marcel(chosen: Option<&Path>) -> Result<Self> {
        let command = env::current_exe().context("cannot find where this command is")?;
        let prefix = command.ancestors().nth(2).unwrap_or(Path::new("/"));
        let own = [prefix.join("lib/marcel"), prefix.join("lib")];
        let folders = match chosen {
            Some(folder) => vec![std::path::absolute(folder)?],
            None => own.to_vec(),
        };
        // PREFIX/lib may well hold GCC's library, so the name alone proves nothing.
        let Some(folder) = folders
            .iter()
            .find(|folder| is_marcel(&folder.join(file_in(folder))))
        else {
            let tried: Vec<_> = folders
                .iter()
                .map(|folder| folder.display().to_string())
                .collect();
            bail!(
                "Marcel's {SONAME} is not in {}; build it with `make` and use \
                 build/bin/marcel, or give its folder with --library-dir",
                tried.join(" or ")
            )
        };
        let loader = [folder]
            .into_iter()
            .chain(&own)
            .find(|folder| folder.join(LOADER).exists());
        if loader.is_none() {
            crate::notice(format_args!(
                "warning: {LOADER} is not in {}, so a library may load an OpenMP runtime of its own",
                folder.display()
            ));
        }
        Ok(Self {
            folder: folder.clone(),
            loader: loader.cloned(),
        })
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
        for name in BTreeSet::from([SONAME, UNIQUE_NAME, names[0]]) {
            std::os::unix::fs::symlink(library.canonicalize()?, folder.join(name))?;
        }
        Ok(Some(Self {
            folder,
            loader: None,
        }))
    }

    /// The file that a program will map.
    pub fn library(&self) -> PathBuf {
        let link = self.folder.join(file_in(&self.folder));
        link.canonicalize().unwrap_or(link)
    }

    /// Whether it also has the entry points of LLVM's and Intel's runtimes.
    pub fn serves_llvm(&self) -> bool {
        defines(&self.library(), "__kmpc_fork_call")
    }

    /// A command that runs `program` on this runtime. The search path alone would miss programs
    /// with an RPATH and the renamed copies in Python wheels, so the library is also preloaded.
    pub fn command(&self, program: &Program) -> Result<Command> {
        let mut command = program.command();
        let loader = self
            .loader
            .as_ref()
            .filter(|&loader| *loader != self.folder);
        let folders = [
            Some(&self.folder),
            loader.filter(|loader| has_space(loader)),
        ];
        let inherited = env::var_os("LD_LIBRARY_PATH").unwrap_or_default();
        let folders = folders
            .into_iter()
            .flatten()
            .map(|folder| folder.as_os_str());
        command.env(
            "LD_LIBRARY_PATH",
            list(folders.chain([&*inherited]).map(OsStr::as_bytes)),
        );

        let mut ours = vec![preloaded(&self.folder, file_in(&self.folder), UNIQUE_NAME)?];
        if let Some(folder) = &self.loader {
            ours.push(preloaded(folder, LOADER, LOADER)?);
        }
        if program.foreign_runtime(self).is_some() {
            // Preloading would send it half of its calls, and Marcel the other half.
            return Ok(command);
        }
        let inherited = env::var_os("LD_PRELOAD").unwrap_or_default();
        let inherited = inherited.as_bytes().split(|byte| b": ".contains(byte));
        // AddressSanitizer refuses to start unless it is loaded first.
        let (first, last): (Vec<_>, Vec<_>) = inherited
            .chain(program.address_sanitizer().map(str::as_bytes))
            .partition(|name| is_address_sanitizer(&String::from_utf8_lossy(name)));
        let ours = ours.iter().map(|path| path.as_os_str().as_bytes());
        command.env(
            "LD_PRELOAD",
            list(first.into_iter().chain(ours).chain(last)),
        );
        Ok(command)
    }
}

fn file_in(folder: &Path) -> &'static str {
    if folder.join(SONAME).exists() {
        SONAME
    } else {
        UNIQUE_NAME
    }
}

fn has_space(folder: &Path) -> bool {
    folder.as_os_str().as_bytes().contains(&b' ')
}

/// How `LD_PRELOAD` names `file`. It cannot hold a space, but the search path can, where the file
/// must then go by a `unique` name.
fn preloaded(folder: &Path, file: &str, unique: &str) -> Result<PathBuf> {
    ensure!(
        !folder
            .as_os_str()
            .as_bytes()
            .iter()
            .any(|byte| b":;$".contains(byte)),
        "the dynamic loader cannot use {}, whose path has a ':', ';' or '$'; move it",
        folder.display()
    );
    if !has_space(folder) {
        return Ok(folder.join(file));
    }
    let link = folder.join(unique);
    ensure!(
        link.exists(),
        "{} is missing: link it to {file}",
        link.display()
    );
    Ok(unique.into())
}

/// Joins with colons. An empty entry would mean the current directory, so those are left out.
fn list<'a>(entries: impl IntoIterator<Item = &'a [u8]>) -> std::ffi::OsString {
    let entries: Vec<_> = entries
        .into_iter()
        .filter(|entry| !entry.is_empty())
        .collect();
    OsStr::from_bytes(&entries.join(&b':')).into()
}

pub fn is_marcel(library: &Path) -> bool {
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
