//! What one node can show. tests/numa checks where pages go on a kernel that has several.

use std::ops::Range;
use std::os::unix::process::ExitStatusExt;
use std::ptr::slice_from_raw_parts;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Arc, Barrier};

use super::kernel::{self, PAGE};
use super::*;
use crate::runtime::Runtime;
use crate::topology::{self, Machine};
use crate::{ground, isolated};

fn new_pages(count: usize) -> Range<usize> {
    let start = kernel::map(count * PAGE).unwrap().as_ptr() as usize;
    start..start + count * PAGE
}

fn as_slice(bytes: Range<usize>) -> *const [u8] {
    slice_from_raw_parts(bytes.start as *const u8, bytes.len())
}

fn word(address: usize) -> &'static AtomicU64 {
    // SAFETY: the tests pass pages of `new_pages`, which are never unmapped.
    unsafe { AtomicU64::from_ptr(address as *mut u64) }
}

/// Marks pages on any machine. Returns false if the kernel will not move pages.
fn mark(pages: &Range<usize>) -> bool {
    // SAFETY: the pages come from `new_pages`.
    unsafe { touch::mark(pages.clone()) };
    kernel::can_move_pages()
}

/// Makes these system calls fail in the calling thread, as a container's filter would.
fn refuse(calls: &[libc::c_long], error: i32) {
    let step = |code: u32, jf, k| libc::sock_filter {
        code: code as u16,
        jt: 0,
        jf,
        k,
    };
    let mut filter = vec![step(libc::BPF_LD | libc::BPF_ABS, 0, 0)];
    for &call in calls {
        filter.push(step(libc::BPF_JMP | libc::BPF_JEQ, 1, call as u32));
        filter.push(step(
            libc::BPF_RET,
            0,
            libc::SECCOMP_RET_ERRNO | error as u32,
        ));
    }
    filter.push(step(libc::BPF_RET, 0, libc::SECCOMP_RET_ALLOW));
    let program = libc::sock_fprog {
        len: filter.len() as u16,
        filter: filter.as_mut_ptr(),
    };
    // SAFETY: the kernel copies the program.
    unsafe {
        assert_eq!(libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
        let mode = libc::SECCOMP_MODE_FILTER;
        assert_eq!(libc::prctl(libc::PR_SET_SECCOMP, mode, &program), 0);
    }
}

#[test]
fn blocks_and_tiles_are_dealt_in_turn() {
    let deal = |distribution: Distribution, nodes, len| -> Vec<usize> {
        (0..len).filter_map(distribution.dealer(nodes)).collect()
    };
    let blocks = Distribution::BlockCyclic { block: 2 };
    assert_eq!(deal(blocks, 3, 8), [0, 0, 1, 1, 2, 2, 0, 0]);
    let tiles = Distribution::BlockCyclic2d {
        columns: 5,
        block_rows: 1,
        block_columns: 2,
    };
    let rows = [
        [0, 0, 1, 1, 0],
        [2, 2, 3, 3, 2],
        [4, 4, 5, 5, 4],
        [0, 0, 1, 1, 0],
    ];
    assert_eq!(deal(tiles, 6, 20), rows.concat());
    assert_eq!(deal(tiles, 2, 15), [[0; 5], [1; 5], [0; 5]].concat());
}

#[test]
fn bad_requests_name_their_cause() {
    let nodes = topology::machine().node_count();
    let refusal = |count, distribution| allocate(count, 8, distribution).unwrap_err();
    assert_eq!(
        refusal(1, Distribution::Node(nodes)),
        Error::NoSuchNode(nodes)
    );
    assert_eq!(
        refusal(1, Distribution::BlockCyclic { block: 0 }),
        Error::EmptyBlock
    );
    for count in [usize::MAX, usize::MAX / 8, 1 << 50] {
        assert_eq!(
            refusal(count, Distribution::Interleaved),
            Error::OutOfMemory
        );
    }
    assert_eq!(migrate(&[0], nodes), Err(Error::NoSuchNode(nodes)));
    assert_eq!(migrate(as_slice(0..8), 0), Err(Error::Unmapped));
    assert_eq!(attach(as_slice(PAGE..usize::MAX)), Err(Error::Unmapped));
}

#[test]
fn an_array_drops_each_element_once_even_if_making_one_panics() {
    let shared = Arc::new(());
    let make = |len| {
        Array::from_fn(len, Distribution::Node(0), |index| {
            assert!(index < 2000);
            shared.clone()
        })
    };
    let array = make(2000).unwrap();
    assert_eq!((array.len(), Arc::strong_count(&shared)), (2000, 2001));
    drop((array, make(0).unwrap()));
    assert!(std::panic::catch_unwind(|| make(2001)).is_err());
    assert_eq!(Arc::strong_count(&shared), 1);
}

#[test]
fn a_page_has_a_node_from_its_first_write_until_it_is_freed() {
    let (page, is_told) = (new_pages(1).start, kernel::can_move_pages());
    for address in [7, usize::MAX, 1 << 40, page, page] {
        assert_eq!(cached_node_of(address), None);
    }
    word(page).store(1, Relaxed);
    assert_eq!(cached_node_of(page + 9).is_some(), is_told);
    assert_eq!(cached_node_of(page), node_of(page as *const u8));
    // SAFETY: the page is the test's.
    unsafe { libc::madvise(page as *mut _, PAGE, libc::MADV_DONTNEED) };
    lookup::invalidate();
    assert_eq!(cached_node_of(page), None);
}

#[test]
fn scattered_integer_tags_cost_few_system_calls() {
    let (before, start) = (kernel::LOCATED.get(), crate::arch::ticks());
    for tag in 1..=100_000 {
        assert_eq!(cached_node_of(tag << 20 | 1 << 45), None);
    }
    let allowed = (crate::arch::ticks() - start) / lookup::IN_VAIN_EVERY + lookup::BURST + 1;
    assert!(kernel::LOCATED.get() - before <= allowed);
}

#[test]
fn an_attachment_replaces_those_that_it_overlaps() {
    let (pages, id) = (new_pages(1), ground::current().id);
    let part = |from, to| as_slice(pages.start + from..pages.start + to);
    let attached = || -> u64 {
        Runtime::get().memory.bytes_of([id].into_iter())[0]
            .iter()
            .sum()
    };
    for (from, to, total) in [
        (0, 10, 10),
        (10, 30, 30),
        (40, 80, 70),
        (29, 41, 22),
        (5, 5, 22),
    ] {
        attach(part(from, to)).unwrap();
        assert_eq!(attached(), total);
    }
    detach(part(9, 29));
    assert_eq!(attached(), 12);
    let array = Array::from_fn(100, Distribution::Interleaved, |_| 0u32).unwrap();
    attach(&array[..]).unwrap();
    assert_eq!(attached(), 412);
    drop(array);
    assert_eq!(attached(), 12);
}

#[test]
fn racing_touches_and_marks_lose_nothing() {
    isolated::run(|| {
        let (pages, barrier) = (new_pages(64), Barrier::new(4));
        let each = || pages.clone().step_by(PAGE);
        std::thread::scope(|scope| {
            for _ in 0..4 {
                scope.spawn(|| {
                    for _ in 0..50 {
                        barrier.wait();
                        mark(&pages);
                        each().for_each(|page| _ = word(page).fetch_add(1, Relaxed));
                    }
                });
            }
        });
        assert!(each().all(|page| word(page).load(Relaxed) == 200));
    });
}

#[test]
fn a_system_call_needs_a_touch_or_a_cancellation() {
    isolated::run(|| {
        let pages = new_pages(3);
        let accepted = || -> Vec<bool> {
            // SAFETY: the kernel writes a byte to a page of ours, or fails.
            let fill = |page| unsafe { libc::getrandom(page as *mut _, 1, 0) } == 1;
            pages.clone().step_by(PAGE).map(fill).collect()
        };
        let is_refused = !mark(&pages);
        word(pages.start + PAGE).load(Relaxed);
        assert_eq!(accepted(), [is_refused, true, is_refused]);
        cancel_next_touch(as_slice(pages.clone()));
        assert_eq!(accepted(), [true; 3]);
    });
}

#[test]
fn a_later_handler_gets_its_own_faults_and_no_others() {
    static SEEN: AtomicUsize = AtomicUsize::new(0);
    /// # Safety
    /// Only the kernel calls it, for a fault on a page of this test.
    unsafe extern "C" fn open(_: i32, info: *mut libc::siginfo_t, _: *mut ()) {
        SEEN.fetch_add(1, Relaxed);
        // SAFETY: the kernel passes the structure, and the page is the test's.
        unsafe {
            let page = (*info).si_addr() as usize;
            kernel::protect(page..page + PAGE, true);
        }
    }
    let outcome = isolated::outcome(|| {
        let (ours, theirs) = (new_pages(2), new_pages(2));
        mark(&ours);
        // SAFETY: the handler has the signature for its flags, and the pages are the test's.
        unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            action.sa_sigaction = open as *const () as usize;
            action.sa_flags = libc::SA_SIGINFO | libc::SA_RESETHAND;
            libc::sigaction(libc::SIGSEGV, &action, std::ptr::null_mut());
            kernel::protect(theirs.clone(), false);
        }
        mark(&ours);
        for page in [ours.start, ours.start + PAGE, theirs.start] {
            word(page).store(1, Relaxed);
        }
        eprintln!("seen {}", SEEN.load(Relaxed));
        // The handler asked for one fault only.
        word(theirs.start + PAGE).store(1, Relaxed);
    });
    assert!(String::from_utf8_lossy(&outcome.stderr).ends_with("seen 1\n"));
    assert_eq!(outcome.status.signal(), Some(libc::SIGSEGV));
}

#[test]
fn a_jump_into_data_still_ends_the_process() {
    let outcome = isolated::outcome(|| {
        let page = new_pages(1);
        mark(&page);
        // SAFETY: the page is not executable, so nothing runs.
        unsafe { std::mem::transmute::<usize, extern "C" fn()>(page.start)() };
    });
    assert_eq!(outcome.status.signal(), Some(libc::SIGSEGV));
}

#[test]
fn a_refusing_kernel_costs_one_line() {
    let stderr = isolated::run(|| {
        let (machine, pages) = (Machine::synthetic("numa:2 pu:1").unwrap(), new_pages(8));
        refuse(&[libc::SYS_mbind, libc::SYS_move_pages], libc::EPERM);
        for distribution in [
            Distribution::Interleaved,
            Distribution::BlockCyclic { block: 1 },
        ] {
            // SAFETY: the pages are new.
            unsafe { array::lay_out(&machine, pages.clone(), PAGE, distribution) };
        }
        word(pages.start).store(5, Relaxed);
        kernel::move_pages(pages.clone().step_by(PAGE), 0);
        assert!(!mark(&pages) && kernel::is_writable(pages.start));
        assert_eq!(cached_node_of(pages.start), None);
        assert_eq!(word(pages.start).load(Relaxed), 5);
    });
    assert_eq!(stderr.lines().count(), 1, "{stderr}");
    assert!(stderr.starts_with("marcel: the kernel refuses mbind (error 1"));
}
