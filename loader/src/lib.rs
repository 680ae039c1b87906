//! `libmarcel-loader.so`, which `marcel run` preloads so that a process never holds a second OpenMP
//! runtime.
//!
//! Preloading Marcel sends it the calls, but a runtime under another name or path would still be
//! loaded: its constructor would pin the process, and `dlsym` would reach it. The dynamic loader
//! does not look for a library whose soname it has seen, so each such name is taken beforehand by
//! an [`alias`], an empty library that leads to Marcel. [`opening`] does that for `dlopen`, and
//! [`start`] for the libraries that a program starts with.
//!
//! `LD_AUDIT` would be simpler, but with it glibc sizes static TLS before it has seen the program's
//! libraries, and ThreadSanitizer's no longer loads.

mod alias;
mod arch;
mod file;
mod heap;
mod loaded;
mod opening;
mod start;

use std::fmt::Display;

const FILE_NAME: &[u8] = b"libmarcel-loader.so";

/// The names under which compilers and wheels ask for a runtime that they do not bring.
const USUAL_NAMES: [&[u8]; 5] = [
    b"libgomp.so.1",
    b"libgomp.so.1.0.0",
    b"libomp.so.5",
    b"libomp.so",
    b"libiomp5.so",
];

/// A symbol version that GCC's, LLVM's and Intel's runtimes all define.
const RUNTIME_VERSION: &[u8] = b"GOMP_1.0";

fn file_name(path: &[u8]) -> &[u8] {
    path.rsplit(|&byte| byte == b'/').next().unwrap_or(path)
}

/// `libgomp`, for `/wheel/libgomp-a34b3233.so.1`.
fn stem(path: &[u8]) -> &[u8] {
    let mut parts = file_name(path).split(|byte| b".-".contains(byte));
    parts.next().unwrap_or_default()
}

fn is_named_as_runtime(path: &[u8]) -> bool {
    matches!(stem(path), b"libgomp" | b"libomp" | b"libiomp5")
}

/// Ends the process if `library` is NVIDIA's runtime. Its programs would take their threads from
/// it, and their thread numbers from Marcel.
fn refuse_if_foreign(library: &[u8]) {
    if stem(library) == b"libnvomp" {
        stop(library, "its interface is NVIDIA's");
    }
}

/// Ends the process with the status of the loader's own failures. No exit handler runs, since the
/// constructors may not have.
fn stop(library: &[u8], reason: impl Display) -> ! {
    let line = format!(
        "marcel: cannot stand in for the OpenMP runtime {}: {reason}; run this program without Marcel\n",
        String::from_utf8_lossy(library)
    );
    // SAFETY: the pointer and the length are those of a live string.
    unsafe {
        libc::syscall(
            libc::SYS_write,
            libc::STDERR_FILENO,
            line.as_ptr(),
            line.len(),
        );
        libc::syscall(libc::SYS_exit_group, 127);
    }
    unreachable!("the process has ended")
}
