//! The user's program, and whether swapping its OpenMP runtime can have any effect.

use std::ffi::OsString;
use std::fs::File;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use elf::{ElfStream, abi, endian::AnyEndian};

use crate::runtime::Runtime;
use crate::script::{Fault, FirstLine};

type Elf = ElfStream<AnyEndian, File>;

pub struct Program {
    words: Vec<OsString>,
    path: PathBuf,
    /// The libraries that it links to directly; none for a script.
    needed: Vec<String>,
    /// Why no other runtime can be put under it, apart from a foreign one.
    obstacle: Option<&'static str>,
    /// It has ThreadSanitizer linked in, where no library can reach it.
    hides_sanitizer: bool,
}

impl Program {
    /// Looks at the file that `words[0]` names. Whether it can run at all is left to `exec`.
    pub fn inspect(words: Vec<OsString>) -> Self {
        let path = locate(Path::new(&words[0])).unwrap_or_default();
        let mut elf = open(&path);
        Self {
            needed: elf.as_mut().and_then(needed).unwrap_or_default(),
            obstacle: elf.as_mut().and_then(|elf| obstacle(elf, &path)),
            hides_sanitizer: elf.as_mut().is_some_and(hides_sanitizer),
            words,
            path,
        }
    }

    pub fn name(&self) -> impl std::fmt::Display {
        self.words[0].display()
    }

    pub fn command(&self) -> Command {
        let mut command = Command::new(&self.words[0]);
        command.args(&self.words[1..]);
        // A hook makes `spawn` use execvp, as `exec` does, which runs a script with no `#!` line.
        // SAFETY: the hook does nothing.
        unsafe { command.pre_exec(|| Ok(())) };
        command
    }

    /// Refuses a script that cannot start, and warns of one that its interpreter may not read.
    pub fn check(&self) -> Result<(), Unstartable> {
        match self.first_line().and_then(|line| line.fault()) {
            Some(Fault::Fatal(reason)) => return Err(self.unstartable(126, reason)),
            Some(Fault::Possible(reason)) => {
                crate::notice(format_args!("warning: {}: {reason}", self.name()));
            }
            None => {}
        }
        Ok(())
    }

    fn first_line(&self) -> Option<FirstLine> {
        FirstLine::read(open_file(&self.path)?)
    }

    /// Explains why the program did not start.
    pub fn failure(&self, error: &io::Error) -> Unstartable {
        let name = Path::new(&self.words[0]);
        if error.kind() != io::ErrorKind::NotFound {
            self.unstartable(126, error)
        } else if let Some(reason) = self.first_line().and_then(|line| line.not_found()) {
            self.unstartable(126, reason)
        } else if self.path.is_file() {
            self.unstartable(126, "the dynamic loader that it was linked for is missing")
        } else if name.is_file() {
            self.unstartable(
                127,
                format_args!("it is not on PATH; write ./{}", self.name()),
            )
        } else {
            self.unstartable(127, error)
        }
    }

    fn unstartable(&self, status: u8, reason: impl std::fmt::Display) -> Unstartable {
        Unstartable {
            status,
            message: format!("cannot run {}: {reason}", self.name()),
        }
    }

    fn links_to(&self, wanted: &str) -> Option<&str> {
        self.needed
            .iter()
            .map(String::as_str)
            .find(|name| stem(name) == wanted)
    }

    /// The runtime that it links to, if `runtime` lacks that one's entry points. A library built
    /// from Marcel's first release lacks LLVM's.
    pub fn foreign_runtime(&self, runtime: &Runtime) -> Option<&str> {
        let llvm = self.links_to("libomp").or(self.links_to("libiomp5"));
        let foreign = self
            .links_to("libnvomp")
            .or(llvm.filter(|_| !runtime.serves_llvm()));
        foreign.filter(|_| self.links_to("libgomp").is_none())
    }

    pub fn address_sanitizer(&self) -> Option<&str> {
        self.needed
            .iter()
            .map(String::as_str)
            .find(|name| is_address_sanitizer(name))
    }

    /// Says on stderr if Marcel will do nothing for this program.
    pub fn warn_if_unreachable(&self, marcel: &Runtime) {
        let foreign = self.foreign_runtime(marcel).map(|library| {
            format!("uses another OpenMP ABI ({library}); build it with gcc or gfortran -fopenmp")
        });
        if let Some(reason) = foreign.as_deref().or(self.obstacle) {
            let name = self.name();
            crate::notice(format_args!(
                "warning: Marcel will not run {name}'s threads: it {reason}"
            ));
        } else if self.hides_sanitizer {
            crate::notice(format_args!(
                "warning: Marcel cannot reach the ThreadSanitizer that is linked into {}, which \
                 will report false races; link it with -rdynamic, or without -static-libtsan",
                self.name()
            ));
        }
    }
}

/// Why a program did not start, with the status that a shell would give.
#[derive(Debug)]
pub struct Unstartable {
    pub status: u8,
    message: String,
}

impl std::fmt::Display for Unstartable {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Unstartable {}

/// `libgomp`, for `/wheel/libgomp-a34b3233.so.1`.
pub fn stem(library: &str) -> &str {
    let file = library.rsplit('/').next().unwrap_or(library);
    file.split(['.', '-']).next().unwrap_or(file)
}

/// GCC's or Clang's.
pub fn is_address_sanitizer(library: &str) -> bool {
    stem(library) == "libasan" || library.contains("libclang_rt.asan")
}

/// The file that `execvp` would run.
pub fn locate(name: &Path) -> Option<PathBuf> {
    if name.as_os_str().as_encoded_bytes().contains(&b'/') {
        return Some(name.into());
    }
    let runnable = |data: std::fs::Metadata| data.is_file() && data.mode() & 0o111 != 0;
    std::env::split_paths(&std::env::var_os("PATH")?)
        .map(|folder| folder.join(name))
        .find(|file| file.metadata().is_ok_and(runnable))
}

fn open_file(path: &Path) -> Option<File> {
    // Opening a FIFO would block.
    path.is_file().then(|| File::open(path))?.ok()
}

fn open(path: &Path) -> Option<Elf> {
    Elf::open_stream(open_file(path)?).ok()
}

fn needed(elf: &mut Elf) -> Option<Vec<String>> {
    let entries = elf.dynamic().ok()??.iter();
    let offsets: Vec<_> = entries
        .filter(|entry| entry.d_tag == abi::DT_NEEDED)
        .collect();
    let (_, strings) = elf.dynamic_symbol_table().ok()??;
    let name = |entry: &elf::dynamic::Dyn| Some(strings.get(entry.d_val() as usize).ok()?.into());
    offsets.iter().map(name).collect()
}

fn obstacle(elf: &mut Elf, path: &Path) -> Option<&'static str> {
    let interpreted = elf
        .segments()
        .iter()
        .any(|segment| segment.p_type == abi::PT_INTERP);
    if elf.ehdr.e_machine != abi::EM_X86_64 {
        Some("is not an x86-64 program")
    } else if !interpreted {
        Some("is statically linked; link it without -static")
    } else if has_definition(elf.symbol_table(), "GOMP_parallel") {
        Some("has a copy of libgomp linked into it; link it to the shared libgomp")
    } else if has_definition(elf.symbol_table(), "__kmpc_fork_call") {
        Some("has a copy of libomp or libiomp5 linked into it; link it to the shared one")
    } else if changes_identity(path) {
        Some("is set-user-ID or set-group-ID, so the loader ignores LD_PRELOAD")
    } else {
        None
    }
}

fn hides_sanitizer(elf: &mut Elf) -> bool {
    const NEEDED: &str = "__tsan_acquire";
    has_definition(elf.symbol_table(), NEEDED)
        && !has_definition(elf.dynamic_symbol_table(), NEEDED)
}

fn changes_identity(path: &Path) -> bool {
    // SAFETY: these calls have no arguments and cannot fail.
    let (user, group) = unsafe { (libc::getuid(), libc::getgid()) };
    path.metadata().is_ok_and(|file| {
        (file.mode() & libc::S_ISUID != 0 && file.uid() != user)
            || (file.mode() & libc::S_ISGID != 0 && file.gid() != group)
    })
}

type Symbols<'a> = (
    elf::symbol::SymbolTable<'a, AnyEndian>,
    elf::string_table::StringTable<'a>,
);

fn has_definition(table: Result<Option<Symbols>, elf::ParseError>, name: &str) -> bool {
    table.ok().flatten().is_some_and(|(symbols, strings)| {
        let mut defined = symbols.iter().filter(|symbol| !symbol.is_undefined());
        defined.any(|symbol| {
            strings
                .get(symbol.st_name as usize)
                .is_ok_and(|found| found == name)
        })
    })
}

/// Whether `library` is an x86-64 shared object that exports `symbol`.
pub fn defines(library: &Path, symbol: &str) -> bool {
    open(library).is_some_and(|mut elf| {
        elf.ehdr.e_machine == abi::EM_X86_64 && has_definition(elf.dynamic_symbol_table(), symbol)
    })
}
