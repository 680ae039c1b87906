//! The user's program, and whether swapping its libgomp can have any effect.

use std::ffi::OsString;
use std::fs::File;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use elf::{ElfStream, abi, endian::AnyEndian};

type Elf = ElfStream<AnyEndian, File>;

/// The runtimes of LLVM, Intel and NVIDIA, whose compilers do not call libgomp's entry points.
const FOREIGN_RUNTIMES: [&str; 3] = ["libomp", "libiomp5", "libnvomp"];

pub struct Program {
    words: Vec<OsString>,
    /// The libraries that it links to directly; none for a script.
    needed: Vec<String>,
    /// Why no other runtime can be put under it, apart from a foreign one.
    obstacle: Option<&'static str>,
}

impl Program {
    /// Looks at the file that `words[0]` names. Whether it can run at all is left to `exec`.
    pub fn inspect(words: Vec<OsString>) -> Self {
        let path = locate(Path::new(&words[0])).unwrap_or_default();
        let mut elf = open(&path);
        Self {
            needed: elf.as_mut().and_then(needed).unwrap_or_default(),
            obstacle: elf.as_mut().and_then(|elf| obstacle(elf, &path)),
            words,
        }
    }

    pub fn name(&self) -> impl std::fmt::Display {
        self.words[0].display()
    }

    pub fn command(&self) -> Command {
        let mut command = Command::new(&self.words[0]);
        command.args(&self.words[1..]);
        command
    }

    /// Explains why the program did not start.
    pub fn failure(&self, error: &std::io::Error) -> String {
        let (name, path) = (self.name(), Path::new(&self.words[0]));
        if path.is_file() && locate(path).is_none() {
            format!("cannot run {name}: it is not on PATH; write ./{name}")
        } else {
            format!("cannot run {name}: {error}")
        }
    }

    fn links_to(&self, stem: &str) -> Option<&str> {
        let mut names = self.needed.iter().map(String::as_str);
        names.find(|name| name.split(['.', '-']).next() == Some(stem))
    }

    fn foreign_runtime(&self) -> Option<&str> {
        let foreign = FOREIGN_RUNTIMES.iter().find_map(|stem| self.links_to(stem));
        foreign.filter(|_| self.links_to("libgomp").is_none())
    }

    pub fn has_foreign_runtime(&self) -> bool {
        self.foreign_runtime().is_some()
    }

    pub fn address_sanitizer(&self) -> Option<&str> {
        self.links_to("libasan")
    }

    /// Says on stderr if Marcel will do nothing for this program.
    pub fn warn_if_unreachable(&self) {
        let foreign = self.foreign_runtime().map(|library| {
            format!("uses another OpenMP ABI ({library}); build it with gcc or gfortran -fopenmp")
        });
        if let Some(reason) = foreign.as_deref().or(self.obstacle) {
            let name = self.name();
            crate::notice(format_args!(
                "warning: Marcel will not run {name}'s threads: it {reason}"
            ));
        }
    }
}

/// The file that `execvp` would run.
fn locate(name: &Path) -> Option<PathBuf> {
    if name.as_os_str().as_encoded_bytes().contains(&b'/') {
        return Some(name.into());
    }
    let runnable = |data: std::fs::Metadata| data.is_file() && data.mode() & 0o111 != 0;
    std::env::split_paths(&std::env::var_os("PATH")?)
        .map(|folder| folder.join(name))
        .find(|file| file.metadata().is_ok_and(runnable))
}

fn open(path: &Path) -> Option<Elf> {
    // Opening a FIFO would block.
    let file = path.is_file().then(|| File::open(path))?;
    Elf::open_stream(file.ok()?).ok()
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
    } else if changes_identity(path) {
        Some("is set-user-ID or set-group-ID, so the loader ignores LD_PRELOAD")
    } else {
        None
    }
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
