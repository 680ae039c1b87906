//! Finding a tool: in the process, and then in the libraries of `OMP_TOOL_LIBRARIES`.

use super::{Tool, objects};
use crate::ffi::c_string;
use crate::report;
use crate::settings::{Log, settings};
use std::ffi::{CStr, CString, c_char, c_void};
use std::fmt::Display;
use std::fs::File;
use std::io::Write;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

const NAME: &CStr = c"ompt_start_tool";
/// OpenMP 5.0's preview, which libomp passes too: tools take it for the interface that it has.
const OPENMP_VERSION: u32 = 201_611;
const RUNTIME_VERSION: &str = concat!("Marcel ", env!("CARGO_PKG_VERSION"), "\0");

/// The first definition that the process exports, or 0.
static EXPORTED: AtomicUsize = AtomicUsize::new(0);

/// `dlsym` takes the loader's lock, which a region must not wait for.
pub(crate) fn look_up_at_load() {
    // SAFETY: it is a handle.
    EXPORTED.store(unsafe { symbol(libc::RTLD_DEFAULT) }.unwrap_or(0), Relaxed);
}

/// Takes the loader's last complaint, which the program must not find there.
fn loader_error() -> String {
    // SAFETY: the result is null or a C string, and is copied at once.
    String::from_utf8_lossy(unsafe { c_string(libc::dlerror()) }).into_owned()
}

/// # Safety
/// `scope` is a handle that `dlsym` takes.
unsafe fn symbol(scope: *mut c_void) -> Result<usize, String> {
    // SAFETY: by this function's contract.
    match unsafe { libc::dlsym(scope, NAME.as_ptr()) } as usize {
        0 => Err(loader_error()),
        function => Ok(function),
    }
}

/// Where `OMP_TOOL_VERBOSE_INIT` sends the account of the search.
enum Account {
    None,
    Stdout,
    Stderr,
    File(File),
}

impl Account {
    fn open() -> Self {
        match &settings().tool.log {
            None => Self::None,
            Some(Log::Stdout) => Self::Stdout,
            Some(Log::Stderr) => Self::Stderr,
            Some(Log::File(path)) => File::create(path).map(Self::File).unwrap_or_else(|error| {
                report::warn(format_args!(
                    "ignoring OMP_TOOL_VERBOSE_INIT={path:?}: {error}"
                ));
                Self::None
            }),
        }
    }

    fn say(&mut self, message: impl Display) {
        let line = || format!("marcel: {message}\n").into_bytes();
        match self {
            Self::None => {}
            Self::Stdout => report::print(&line()),
            Self::Stderr => report::write(&line()),
            Self::File(file) => _ = file.write_all(&line()),
        }
    }

    /// # Safety
    /// `function` is an `ompt_start_tool`.
    unsafe fn ask(&mut self, function: usize) -> Option<(&'static Tool, &'static CStr)> {
        type Start = unsafe extern "C" fn(u32, *const c_char) -> Option<&'static Tool>;
        // SAFETY: by this function's contract.
        let tool = unsafe {
            std::mem::transmute::<usize, Start>(function)(
                OPENMP_VERSION,
                RUNTIME_VERSION.as_ptr().cast(),
            )
        };
        let (file, answer) = (
            // SAFETY: an object that has a tool is never unloaded.
            unsafe { objects::file_of(function) },
            if tool.is_some() {
                "accepts"
            } else {
                "declines"
            },
        );
        self.say(format_args!(
            "ompt_start_tool in {} {answer}",
            file.to_string_lossy()
        ));
        Some((tool?, file))
    }
}

/// The first tool that wants to run, and the name of its file.
pub(super) fn find() -> Option<(&'static Tool, &'static CStr)> {
    let (wishes, mut account) = (&settings().tool, Account::open());
    if !wishes.is_enabled {
        account.say("no tool is sought: OMP_TOOL is disabled");
        return None;
    }
    account.say("seeking a tool in the process");
    // A program that was linked against libgomp does not export its own.
    let own = objects::function_of_program("ompt_start_tool");
    let exported = Some(EXPORTED.load(Relaxed)).filter(|&it| it != 0 && Some(it) != own);
    // SAFETY: each has that name.
    let found = (own
        .into_iter()
        .chain(exported)
        .find_map(|function| unsafe { account.ask(function) }))
    .or_else(|| {
        wishes
            .libraries()
            .find_map(|path| in_library(path, &mut account))
    });
    if found.is_none() {
        account.say("there is no tool");
    }
    found
}

/// The library stays loaded, since its constructors may have left handlers behind.
fn in_library(path: &[u8], account: &mut Account) -> Option<(&'static Tool, &'static CStr)> {
    account.say(format_args!(
        "seeking a tool in {}",
        String::from_utf8_lossy(path)
    ));
    // SAFETY: the user has named the library as a tool.
    unsafe {
        let library = libc::dlopen(CString::new(path).ok()?.as_ptr(), libc::RTLD_LAZY);
        match if library.is_null() {
            Err(loader_error())
        } else {
            symbol(library)
        } {
            Ok(function) => return account.ask(function),
            Err(error) if matches!(account, Account::None) => {
                report::warn(format_args!(
                    "ignoring a library of OMP_TOOL_LIBRARIES: {error}"
                ));
            }
            Err(error) => account.say(error),
        }
    }
    None
}
