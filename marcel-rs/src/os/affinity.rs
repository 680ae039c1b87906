//! Reading and setting the CPUs that a kernel thread may use.

use crate::arch::syscall;

/// A set of CPUs of any size, as the kernel reads it. Its last word is not zero.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct CpuMask(Vec<u64>);

impl CpuMask {
    pub fn new(cpus: impl IntoIterator<Item = usize>) -> Self {
        let mut words = Vec::new();
        for cpu in cpus {
            words.resize(words.len().max(cpu / 64 + 1), 0);
            words[cpu / 64] |= 1 << (cpu % 64);
        }
        Self(words)
    }

    /// That of the kernel thread under the caller; empty if unknown.
    pub fn of_caller() -> Self {
        Self::of(0)
    }

    /// Empty if unknown.
    pub fn of(kernel_thread: u32) -> Self {
        // The kernel refuses a buffer smaller than its own mask, and does not say how large that is.
        for length in (4..=16).map(|power| 1usize << power) {
            let mut words = vec![0u64; length];
            let (thread, buffer) = (kernel_thread as usize, words.as_mut_ptr() as usize);
            // SAFETY: the buffer has the stated size.
            match unsafe { syscall(libc::SYS_sched_getaffinity, [thread, length * 8, buffer, 0]) } {
                error if error == -(libc::EINVAL as isize) => continue,
                _ => words.truncate(
                    words
                        .iter()
                        .rposition(|&word| word != 0)
                        .map_or(0, |last| last + 1),
                ),
            }
            return Self(words);
        }
        Self::default()
    }

    /// In increasing order.
    pub fn cpus(&self) -> impl Iterator<Item = usize> {
        (0..self.0.len() * 64).filter(|cpu| self.0[cpu / 64] >> (cpu % 64) & 1 == 1)
    }

    /// Whether this is known to lack a CPU of `other`.
    pub fn is_narrower_than(&self, other: &Self) -> bool {
        let ours = self.0.iter().chain(std::iter::repeat(&0));
        !self.0.is_empty() && other.0.iter().zip(ours).any(|(all, ours)| all & !ours != 0)
    }

    pub(super) fn words(&self) -> &[u64] {
        &self.0
    }

    /// Confines a kernel thread, 0 being the caller's. A refusal only costs locality.
    pub fn apply(&self, kernel_thread: u32) {
        let (thread, words) = (kernel_thread as usize, self.words());
        let arguments = [thread, size_of_val(words), words.as_ptr() as usize, 0];
        // SAFETY: the kernel reads the given number of bytes.
        unsafe { syscall(libc::SYS_sched_setaffinity, arguments) };
    }
}
