//! What /proc tells of one of the process's kernel threads. Each answer takes some microseconds.

use std::time::Duration;

use super::undisturbed;

fn read(kernel_thread: u32, file: &str) -> Option<Vec<u8>> {
    undisturbed(|| std::fs::read(format!("/proc/self/task/{kernel_thread}/{file}")).ok())
}

fn number(fields: &[u8], index: usize) -> Option<u64> {
    let fields = String::from_utf8_lossy(fields);
    fields.split_whitespace().nth(index)?.parse().ok()
}

/// The CPU that it is on, or last ran on.
pub(crate) fn last_cpu(kernel_thread: u32) -> Option<usize> {
    const PROCESSOR_AFTER_NAME: usize = 36;
    let stat = read(kernel_thread, "stat")?;
    let after_name = stat.rsplit(|&byte| byte == b')').next()?;
    number(after_name, PROCESSOR_AFTER_NAME).map(|cpu| cpu as usize)
}

/// How long it has been ready to run, in all, with no CPU.
pub(crate) fn time_queued(kernel_thread: u32) -> Option<Duration> {
    let counts = read(kernel_thread, "schedstat")?;
    // A kernel that keeps no such counts says that the thread has never run.
    number(&counts, 2).filter(|&turns| turns != 0)?;
    number(&counts, 1).map(Duration::from_nanos)
}

/// How often it has lost its CPU to another.
pub(crate) fn preemptions_of(kernel_thread: u32) -> Option<u64> {
    let status = read(kernel_thread, "status")?;
    let mut lines = status.split(|&byte| byte == b'\n');
    number(
        lines.find_map(|line| line.strip_prefix(b"nonvoluntary_ctxt_switches:"))?,
        0,
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::os::{CpuMask, kernel_thread_id, preemptions};

    #[test]
    fn the_answers_are_those_of_the_system_calls_whatever_the_name() {
        let thread = std::thread::Builder::new().name("a) 1 (b".into());
        let check = || {
            let (id, cpu) = (kernel_thread_id(), CpuMask::of_caller().cpus().last());
            CpuMask::new(cpu).apply(0);
            assert_eq!(last_cpu(id), cpu);
            let (before, count) = (preemptions(), preemptions_of(id).unwrap());
            assert!((before..=preemptions()).contains(&count));
        };
        thread.spawn(check).unwrap().join().unwrap();
        assert_eq!(time_queued(u32::MAX), None);
    }
}
