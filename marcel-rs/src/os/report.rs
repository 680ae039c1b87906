//! Speaking to the user from any state: with no lock, and no allocation.

use std::ptr::null_mut;
use std::sync::atomic::AtomicU32;
use std::{fmt, io};

use super::futex_wait;
use crate::arch::syscall;

/// Writes to standard error with no lock, which a signal handler or a forked child may do.
pub(crate) fn write_error(mut bytes: &[u8]) {
    while !bytes.is_empty() {
        // SAFETY: the kernel reads the given number of bytes.
        let written = unsafe {
            syscall(
                libc::SYS_write,
                [2, bytes.as_ptr() as usize, bytes.len(), 0],
            )
        };
        match usize::try_from(written) {
            Ok(written) => bytes = &bytes[written..],
            Err(_) if written == -(libc::EINTR as isize) => {}
            Err(_) => return,
        }
    }
}

/// Prints one line and ends the process, without running exit handlers beside live threads.
#[cold]
pub(crate) fn fatal(message: fmt::Arguments) -> ! {
    static ENDING: AtomicU32 = AtomicU32::new(0);
    // Several threads may hit one limit at once; the first one speaks.
    while ENDING.swap(1, std::sync::atomic::Ordering::Relaxed) == 1 {
        futex_wait(&ENDING, 1, None);
    }
    // The cause may be a lack of memory, so the line is built on the stack.
    let mut line = io::Cursor::new([0; 512]);
    let _ = io::Write::write_fmt(&mut line, format_args!("marcel: {message}\n"));
    write_error(&line.get_ref()[..line.position() as usize]);
    // SAFETY: flushing every stream and exiting have no precondition. The alarm ends a flush that
    // waits for a stream which another thread has locked.
    unsafe {
        libc::alarm(2);
        libc::fflush(null_mut());
        libc::_exit(1)
    }
}

/// Ends the process because a kernel thread or a stack could not be had.
#[cold]
pub(crate) fn out_of_threads(error: &io::Error) -> ! {
    fatal(format_args!(
        "cannot create a thread (error {}): the limit on threads (ulimit -u, pids.max) or on memory \
         (ulimit -v, ulimit -d) is reached; raise it, or lower OMP_NUM_THREADS or OMP_STACKSIZE",
        error.raw_os_error().unwrap_or(0)
    ))
}
