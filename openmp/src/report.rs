//! Messages on standard error, and on standard output.

use std::fmt::Display;
use std::io::{Error, ErrorKind};

/// Writes `text` with no lock held, which a forked child could meet, and in one piece if the
/// descriptor allows, so that the lines of different threads do not mix.
pub fn write(mut text: &[u8]) {
    while !text.is_empty() {
        // SAFETY: the pointer and the length are those of a live slice.
        let written = unsafe { libc::write(libc::STDERR_FILENO, text.as_ptr().cast(), text.len()) };
        match usize::try_from(written) {
            Ok(written) => text = &text[written..],
            Err(_) if Error::last_os_error().kind() == ErrorKind::Interrupted => {}
            Err(_) => return,
        }
    }
}

/// Writes `text` to the program's standard output, in its place among what that prints there.
pub(crate) fn print(text: &[u8]) {
    unsafe extern "C" {
        static stdout: *mut libc::FILE;
    }
    // SAFETY: the pointer and the length are those of a live slice.
    unsafe {
        libc::fwrite(text.as_ptr().cast(), 1, text.len(), stdout);
        libc::fflush(stdout);
    }
}

/// Prints one line and goes on.
#[cold]
pub fn warn(message: impl Display) {
    write(format!("marcel: {message}\n").as_bytes());
}

/// Prints one line and ends the program.
#[cold]
pub fn fatal(message: impl Display) -> ! {
    warn(message);
    fail()
}

/// Ends the program with status 1, running its exit handlers.
pub fn fail() -> ! {
    // SAFETY: `exit` has no precondition.
    unsafe { libc::exit(libc::EXIT_FAILURE) }
}
