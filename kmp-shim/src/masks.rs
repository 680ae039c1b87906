//! The `kmp_*` routines for the calling thread's CPU mask. They return 0 for success.

use marcel_openmp::settings;
use std::ffi::c_ulong;

const WORD: usize = c_ulong::BITS as usize;
/// The most that Linux can be built for.
const CPUS: usize = 8192;

/// `kmp_affinity_mask_t` is a pointer to this, laid out as the kernel wants it.
struct Mask([c_ulong; CPUS / WORD]);

type Handle = Option<Box<Mask>>;

impl Mask {
    const EMPTY: Self = Self([0; CPUS / WORD]);

    fn bind_caller(&self) -> i32 {
        // SAFETY: the mask has the stated size.
        status(unsafe { libc::sched_setaffinity(0, size_of::<Self>(), self.0.as_ptr().cast()) })
    }
}

fn status(result: i32) -> i32 {
    match result {
        0 => 0,
        _ => std::io::Error::last_os_error().raw_os_error().unwrap_or(-1),
    }
}

/// One more than the highest number of a CPU.
fn cpu_limit() -> usize {
    // SAFETY: the call has no precondition.
    let configured = unsafe { libc::sysconf(libc::_SC_NPROCESSORS_CONF) }.max(1) as usize;
    let usable = settings::all_cpus()
        .last()
        .map_or(0, |&cpu| cpu as usize + 1);
    configured.max(usable).min(CPUS)
}

/// The word of `cpu` and its bit, or else -1 if there is no such CPU, and -2 if the process may not use it.
fn bit(cpu: i32, mask: &mut Handle) -> Result<(&mut c_ulong, c_ulong), i32> {
    let cpu = usize::try_from(cpu).ok().filter(|&cpu| cpu < cpu_limit());
    let (cpu, mask) = cpu.zip(mask.as_mut()).ok_or(-1)?;
    settings::all_cpus()
        .binary_search(&(cpu as u32))
        .or(Err(-2))?;
    Ok((&mut mask.0[cpu / WORD], 1 << (cpu % WORD)))
}

export!(["kmp_get_affinity_max_proc", "kmp_get_affinity_max_proc_"] {
    extern "C" fn limit() -> i32 {
        cpu_limit() as i32
    }
});

export!(["kmp_create_affinity_mask", "kmp_create_affinity_mask_"] {
    extern "C" fn create(mask: &mut std::mem::MaybeUninit<Handle>) {
        mask.write(Some(Box::new(Mask::EMPTY)));
    }
});

export!(["kmp_destroy_affinity_mask", "kmp_destroy_affinity_mask_"] {
    extern "C" fn destroy(mask: &mut Handle) {
        *mask = None;
    }
});

export!(["kmp_set_affinity", "kmp_set_affinity_"] {
    extern "C" fn set(mask: &Handle) -> i32 {
        mask.as_ref().map_or(-1, |mask| mask.bind_caller())
    }
});

export!(["kmp_get_affinity", "kmp_get_affinity_"] {
    extern "C" fn get(mask: &mut Handle) -> i32 {
        let Some(mask) = mask else { return -1 };
        // SAFETY: the mask has the stated size.
        status(unsafe { libc::sched_getaffinity(0, size_of::<Mask>(), mask.0.as_mut_ptr().cast()) })
    }
});

/// Lets a thread that has inherited a narrow mask use all of the process's CPUs.
#[unsafe(no_mangle)]
extern "C" fn kmp_set_thread_affinity_mask_initial() -> i32 {
    let mut mask = Mask::EMPTY;
    for cpu in settings::all_cpus()
        .into_iter()
        .map(|cpu| cpu as usize)
        .filter(|&cpu| cpu < CPUS)
    {
        mask.0[cpu / WORD] |= 1 << (cpu % WORD);
    }
    mask.bind_caller()
}

macro_rules! cpu_routines {
    ($($verb:literal: $answer:expr;)+) => {$(
        export!([concat!("kmp_", $verb, "_affinity_mask_proc"), concat!("kmpc_", $verb, "_affinity_mask_proc")] {
            extern "C" fn by_value(cpu: i32, mask: &mut Handle) -> i32 {
                $answer(bit(cpu, mask))
            }
        });
        export!([concat!("kmp_", $verb, "_affinity_mask_proc_")] {
            extern "C" fn by_reference(cpu: &i32, mask: &mut Handle) -> i32 {
                $answer(bit(*cpu, mask))
            }
        });
    )+};
}

type Bit<'a> = Result<(&'a mut c_ulong, c_ulong), i32>;

cpu_routines! {
    "set": |bit: Bit| bit.map(|(word, bit)| *word |= bit).err().unwrap_or(0);
    "unset": |bit: Bit| bit.map(|(word, bit)| *word &= !bit).err().unwrap_or(0);
    "get": |bit: Bit| bit.map_or_else(|error| if error == -1 { -1 } else { 0 }, |(word, bit)| (*word & bit != 0).into());
}
