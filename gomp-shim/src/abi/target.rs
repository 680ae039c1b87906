//! `target` and its data constructs. The region runs on the host, so mapping moves nothing.

use super::{array, depend, tasks};
use marcel_openmp::environment::Environment;
use marcel_openmp::events::{self, Caller, Site};
use marcel_openmp::region::Body;
use marcel_openmp::scratch::{self, Scratch};
use marcel_openmp::settings::settings;
use marcel_openmp::{context, device, sanitizer, task, teams};

const DEFAULT_DEVICE: i32 = -1;
/// The `if` clause is false.
const HOST_FALLBACK: i32 = -2;

const NOWAIT: u32 = 1;
/// The low byte of a variable's kind; the high one is the logarithm of its alignment.
const FIRSTPRIVATE: u16 = 12;
/// After a `firstprivate` entry: a pointer, such as a Fortran array descriptor's, that must point
/// at the copy. Its address is that of another entry, which leads to the pointer.
const ATTACH: u16 = 0x50;

/// Ends the program if the construct must be offloaded.
fn check(device: i32) {
    match device {
        HOST_FALLBACK => {}
        DEFAULT_DEVICE => _ = device::is_host(context::icvs().device),
        _ => _ = device::is_host(device),
    }
}

/// A region's variables, with its own copies of those that are `firstprivate`.
struct Variables {
    addresses: Vec<*mut u8>,
    _copies: Vec<Scratch>,
}

impl Variables {
    /// # Safety
    /// Each `firstprivate` variable that is present has its size, and each pointer to be attached
    /// is writable.
    unsafe fn capture(originals: &[*mut u8], sizes: &[usize], kinds: &[u16]) -> Self {
        let (mut addresses, mut copies) = (originals.to_vec(), Vec::new());
        for ((address, &size), &kind) in addresses.iter_mut().zip(sizes).zip(kinds) {
            if kind & 0xff == FIRSTPRIVATE && !address.is_null() {
                let mut memory = Scratch::default();
                let copy = memory.zeroed(scratch::layout(size, 1 << (kind >> 8)));
                // SAFETY: by this function's contract.
                unsafe { sanitizer::copy(copy, *address, size) };
                *address = copy;
                copies.push(memory);
            }
        }
        for (index, pair) in kinds.windows(2).enumerate() {
            let copy = addresses[index];
            if [pair[0] & 0xff, pair[1] & 0xff] == [FIRSTPRIVATE, ATTACH] && !copy.is_null() {
                let entry = originals[index + 1].cast_const().cast::<*mut u8>();
                // SAFETY: by this function's contract. An entry of the caller's list stands for the
                // same one of ours, which leads to the region's own copy of the pointer.
                unsafe {
                    let holder = match originals.as_ptr_range().contains(&entry) {
                        true => addresses[entry.offset_from_unsigned(originals.as_ptr())],
                        false => entry.read(),
                    };
                    holder.cast::<*mut u8>().add(sizes[index + 1]).write(copy);
                }
            }
        }
        Self {
            addresses,
            _copies: copies,
        }
    }
}

/// Finds the `thread_limit` clause, or 0, in a list of launch arguments.
///
/// # Safety
/// `list` is null or ends with a zero. An entry has a device in bits 0 to 6, an identifier in bits
/// 8 to 15, and its value either above those or, with bit 7, in the next word.
unsafe fn thread_limit(mut list: *const isize) -> u32 {
    const FOR_EVERY_DEVICE: isize = 2 << 8;
    const VALUE_FOLLOWS: isize = 1 << 7;
    if list.is_null() {
        return 0;
    }
    let mut next = || {
        // SAFETY: by this function's contract.
        unsafe {
            list = list.add(1);
            list.sub(1).read()
        }
    };
    loop {
        let entry = next();
        let value = if entry & VALUE_FOLLOWS != 0 {
            next()
        } else {
            entry >> 16
        };
        if entry == 0 || entry & 0xffff & !VALUE_FOLLOWS == FOR_EVERY_DEVICE {
            return value.clamp(0, i32::MAX as isize) as u32;
        }
    }
}

/// Runs a region as the initial thread of a device would: outside any team, with the initial ICVs.
///
/// # Safety
/// `body` is a region's, and `addresses` are its variables.
unsafe fn run(body: Body, addresses: *mut *mut u8, thread_limit: u32, site: Site) {
    let context = context::current();
    context.begin_initial(Environment::initial(&settings().icvs));
    teams::limit_threads(thread_limit);
    events::at(site, |call| {
        let task = call.task().map(|_| events::begin_initial(None));
        // SAFETY: by the ABI; the body leaves the context that it was called in current.
        unsafe {
            events::call_program(body as usize, &[addresses.expose_provenance()]);
            context.close();
        }
        if task.is_some() {
            events::end_initial();
        }
    });
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_target_ext(
    device: i32,
    body: Body,
    count: usize,
    addresses: *const *mut u8,
    sizes: *const usize,
    kinds: *const u16,
    flags: u32,
    depend: *const usize,
    arguments: *const isize,
    caller: Caller<9>,
) {
    check(device);
    // SAFETY: by the ABI.
    unsafe {
        let variables = Variables::capture(
            array(addresses, count),
            array(sizes, count),
            array(kinds, count),
        );
        let limit = thread_limit(arguments);
        let region = move |site| {
            // Moves the copies in as well.
            let mut variables = variables;
            run(body, variables.addresses.as_mut_ptr(), limit, site);
        };
        if flags & NOWAIT != 0 {
            task::spawn_closure(depend::decode(depend), caller.site(), || {
                region(Site::default())
            });
        } else {
            tasks::order(depend, true, caller.site());
            region(caller.site());
        }
    }
}

/// The form before GCC 6.
#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_target(
    device: i32,
    body: Body,
    _unused: usize,
    _count: usize,
    addresses: *mut *mut u8,
    caller: Caller,
) {
    check(device);
    // SAFETY: by the ABI.
    unsafe { run(body, addresses, 0, caller.site()) }
}

// Only their dependences are left of these.
export!(["GOMP_target_update_ext", "GOMP_target_enter_exit_data"] {
    unsafe extern "C" fn order(device: i32, _count: usize, _addresses: usize, _sizes: usize, _kinds: usize, flags: u32, depend: *const usize, caller: Caller<7>) {
        check(device);
        // SAFETY: by the ABI.
        unsafe { tasks::order(depend, flags & NOWAIT == 0, caller.site()) }
    }
});

export!(["GOMP_target_data", "GOMP_target_data_ext", "GOMP_target_update"] {
    extern "C" fn map(device: i32) {
        check(device);
    }
});

// Code for other devices is never run, so there is no need to know of it.
export!(["GOMP_target_end_data", "GOMP_offload_register", "GOMP_offload_register_ver", "GOMP_offload_unregister", "GOMP_offload_unregister_ver"] {
    extern "C" fn nothing_to_do() {}
});

#[unsafe(no_mangle)]
extern "C" fn GOMP_target_map_indirect_ptr(function: usize) -> usize {
    function
}
