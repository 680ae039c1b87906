//! The boundary with parallel.c, which decides which thread calls what.

use std::ffi::{CStr, OsStr, c_int};
use std::io::{IsTerminal, Write, stderr};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicI32, Ordering::Relaxed};

use crate::layout::{self, Shape, Share};
use crate::options::Options;
use crate::zone::{Norms, Zone};

/// What a finished run measured.
pub struct Outcome {
    pub seconds: f64,
    pub norms: Norms,
    /// The outer team and the smallest inner team, which a thread limit may have shrunk.
    pub teams: [usize; 2],
    pub runtime: PathBuf,
}

struct Run<'a> {
    options: &'a Options,
    shapes: Vec<Shape>,
    zones: Vec<OnceLock<Zone>>,
    shares: OnceLock<Vec<Share>>,
    smallest_inner_team: AtomicI32,
    show_progress: bool,
}

#[repr(C)]
struct RawShare {
    zones: *const c_int,
    count: c_int,
    load: c_int,
}

unsafe extern "C" {
    #[expect(improper_ctypes, reason = "C only passes the pointer back")]
    safe fn bt_march(run: &Run, steps: c_int, outer: c_int, inner: c_int, hints: bool) -> f64;
    safe fn omp_get_max_threads() -> c_int;
}

pub fn default_team_size() -> u32 {
    omp_get_max_threads() as u32
}

pub fn run(options: &Options) -> Outcome {
    let shapes = layout::shapes(options.class);
    let run = Run {
        options,
        zones: shapes.iter().map(|_| OnceLock::new()).collect(),
        shapes,
        shares: OnceLock::new(),
        smallest_inner_team: AtomicI32::new(c_int::MAX),
        show_progress: stderr().is_terminal(),
    };
    let [steps, outer, inner] = [options.steps, options.outer, options.inner].map(|n| n as c_int);
    let seconds = bt_march(&run, steps, outer, inner, options.load_hints);
    Outcome {
        seconds,
        norms: (0..run.zones.len())
            .map(|zone| run.zone(zone).norms())
            .sum(),
        teams: [
            run.shares.get().map_or(0, Vec::len),
            run.smallest_inner_team.into_inner() as usize,
        ],
        runtime: runtime_path(),
    }
}

/// The library that the dynamic linker chose for this process's parallel regions.
fn runtime_path() -> PathBuf {
    // SAFETY: the name is a C string, and zeros are a valid `Dl_info`. Once `dladdr` succeeds,
    // `dli_fname` is a C string that lives as long as the library, which is never unloaded.
    let path = unsafe {
        let mut info: libc::Dl_info = std::mem::zeroed();
        let symbol = libc::dlsym(libc::RTLD_DEFAULT, c"GOMP_parallel".as_ptr());
        assert!(
            libc::dladdr(symbol, &mut info) != 0,
            "no library defines GOMP_parallel"
        );
        PathBuf::from(OsStr::from_bytes(CStr::from_ptr(info.dli_fname).to_bytes()))
    };
    path.canonicalize().unwrap_or(path)
}

impl Run<'_> {
    fn zone(&self, zone: usize) -> &Zone {
        self.zones[zone]
            .get()
            .expect("zones are created before the first barrier")
    }
}

#[unsafe(no_mangle)]
extern "C" fn bt_share(run: &Run, thread: c_int, threads: c_int) -> RawShare {
    let shares = run
        .shares
        .get_or_init(|| layout::share(&run.shapes, threads as usize));
    let Share { zones, load } = &shares[thread as usize];
    RawShare {
        zones: zones.as_ptr(),
        count: zones.len() as c_int,
        load: *load,
    }
}

#[unsafe(no_mangle)]
extern "C" fn bt_create_zone(run: &Run, zone: c_int) {
    let zone = zone as usize;
    run.zones[zone].get_or_init(|| Zone::new(run.options.class, run.shapes[zone]));
}

#[unsafe(no_mangle)]
extern "C" fn bt_zone<'a>(run: &'a Run, zone: c_int) -> &'a Zone {
    run.zone(zone as usize)
}

#[unsafe(no_mangle)]
extern "C" fn bt_exchange(run: &Run, zone: c_int) {
    for axis in 0..2 {
        let neighbours = layout::neighbours(run.options.class, zone as usize, axis);
        run.zone(zone as usize)
            .exchange(axis, neighbours.map(|zone| run.zone(zone)));
    }
}

#[unsafe(no_mangle)]
extern "C" fn bt_steps_done(run: &Run, done: c_int) {
    const WIDTH: u64 = 40;
    let (done, steps) = (done as u64, u64::from(run.options.steps));
    let filled = |done| (WIDTH * done / steps) as usize;
    if !run.show_progress || (done > 1 && filled(done) == filled(done - 1)) {
        return;
    }
    let line = if done == steps {
        "\r\x1b[K".to_owned()
    } else {
        format!(
            "\r[{:1$}] step {done} of {steps}",
            "#".repeat(filled(done)),
            WIDTH as usize
        )
    };
    // A terminal that has gone away is no reason to stop.
    let _ = stderr().write_all(line.as_bytes());
}

#[unsafe(no_mangle)]
extern "C" fn bt_inner_team_seen(run: &Run, threads: c_int) {
    // Reading first keeps the cache line shared.
    if threads < run.smallest_inner_team.load(Relaxed) {
        run.smallest_inner_team.fetch_min(threads, Relaxed);
    }
}

#[unsafe(no_mangle)]
extern "C" fn bt_planes(zone: &Zone, axis: c_int) -> c_int {
    zone.planes(axis as usize) as c_int
}

#[unsafe(no_mangle)]
extern "C" fn bt_operator(zone: &Zone, axis: c_int, plane: c_int) {
    zone.apply_operator(axis as usize, plane as usize);
}

#[unsafe(no_mangle)]
extern "C" fn bt_solve(zone: &Zone, axis: c_int, plane: c_int) {
    zone.solve(axis as usize, plane as usize);
}

#[unsafe(no_mangle)]
extern "C" fn bt_update(zone: &Zone, z_plane: c_int) {
    zone.update(z_plane as usize);
}
