//! Chooses between the real machine and a described one, and applies the process's limits.

use super::build::Site;
use super::hwloc::{self, Source};
use super::{Kind, Machine, cgroup, process};
use crate::os;
use std::ffi::CString;
use std::io::{Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicPtr, Ordering};
use std::{env, fmt, fs, io, ptr};

/// The most PUs that a description may have.
pub const MAX_PUS: usize = 16_384;

/// What decided a machine's number of PUs. Neither limit applies to a described machine.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Limits {
    /// The synthetic description or the XML file, if the machine is not the real one.
    pub description: Option<String>,
    /// The number of PUs that hwloc reported.
    pub total_pus: usize,
    /// The CPUs in the main thread's affinity mask.
    pub mask: Vec<usize>,
    /// The control group's CPU quota, which keeps that many PUs, rounded up.
    pub quota: Option<Quota>,
}

/// A control group's CPU quota.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Quota {
    /// The CPU time allowed, in CPUs.
    pub cpus: f64,
    /// The file that sets it.
    pub file: PathBuf,
}

/// Why a description of a machine was refused.
#[derive(Debug)]
#[non_exhaustive]
pub enum Error {
    /// hwloc does not understand the synthetic description.
    Synthetic,
    /// The XML file cannot be read.
    Unreadable(io::Error),
    /// The file is not an hwloc topology.
    Xml,
    /// The machine has more than [`MAX_PUS`] PUs.
    TooLarge,
}

/// Several times the description of the largest machine.
const LONGEST_XML: u64 = 256 << 20;
impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const XML: &str = "expected the path of a file written by `lstopo --of xml`";
        match self {
            Self::Synthetic => f.write_str(
                "expected levels of TYPE:COUNT that end in pu, such as \"pack:2 [numa] core:4 pu:2\"",
            ),
            Self::Unreadable(cause) => write!(f, "{cause}; {XML}"),
            Self::Xml => f.write_str(XML),
            Self::TooLarge => write!(f, "expected a machine of at most {MAX_PUS} PUs"),
        }
    }
}

impl std::error::Error for Error {}

/// The machine that this process runs on, detected at the first call.
pub fn machine() -> &'static Machine {
    // Racing callers each detect, and the first to finish wins. A lock here could be inherited,
    // held, by a forked child.
    static MACHINE: AtomicPtr<Machine> = AtomicPtr::new(ptr::null_mut());
    // Pairs with the release in the exchange below.
    let mut current = MACHINE.load(Ordering::Acquire);
    if current.is_null() {
        let _undisturbed = (os::SavedErrno::new(), os::NoCancellation::new());
        let (machine, complaints) = detect();
        let ours = Box::into_raw(Box::new(machine));
        match MACHINE.compare_exchange(current, ours, Ordering::AcqRel, Ordering::Acquire) {
            Ok(_) => {
                complain(&complaints);
                current = ours;
            }
            Err(theirs) => {
                // SAFETY: `ours` came from a box and was never published.
                drop(unsafe { Box::from_raw(ours) });
                current = theirs;
            }
        }
    }
    // SAFETY: a published machine is never changed or freed.
    unsafe { &*current }
}

impl Machine {
    /// The machine of `HWLOC_SYNTHETIC`, else of `HWLOC_XMLFILE`, else the real one within the
    /// process's limits. A malformed description costs one line on stderr and is passed over.
    pub fn detect() -> Machine {
        let (machine, complaints) = detect();
        complain(&complaints);
        machine
    }

    /// The machine of an hwloc synthetic description, such as `pack:2 [numa] core:4 pu:2`.
    pub fn synthetic(description: &str) -> Result<Machine, Error> {
        let description = description.split_whitespace().collect::<Vec<_>>().join(" ");
        if synthetic_size(&description) > MAX_PUS {
            return Err(Error::TooLarge);
        }
        let text = CString::new(description.as_str()).map_err(|_| Error::Synthetic)?;
        described(
            hwloc::sites(Source::Synthetic(&text)).ok_or(Error::Synthetic)?,
            description,
        )
    }

    /// The machine in a file written by `lstopo --of xml`.
    pub fn from_xml(path: impl AsRef<Path>) -> Result<Machine, Error> {
        let path = path.as_ref();
        let mut bytes = Vec::new();
        fs::File::open(path)
            .and_then(|file| file.take(LONGEST_XML).read_to_end(&mut bytes))
            .map_err(Error::Unreadable)?;
        let text = CString::new(plain_text(&bytes)).map_err(|_| Error::Xml)?;
        let sites = hwloc::sites(Source::Xml(&text)).ok_or(Error::Xml)?;
        described(sites, path.display().to_string())
    }
}

/// A file's text as hwloc's own small parser wants it: in UTF-8, with no mark and no carriage return.
fn plain_text(bytes: &[u8]) -> String {
    let wide = |rest: &[u8], unit: fn([u8; 2]) -> u16| {
        let units: Vec<_> = rest.as_chunks().0.iter().map(|&pair| unit(pair)).collect();
        String::from_utf16_lossy(&units).replacen("\"UTF-16\"", "\"UTF-8\"", 1)
    };
    let text = match bytes {
        [0xff, 0xfe, rest @ ..] => wide(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => wide(rest, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => String::from_utf8_lossy(rest).into_owned(),
    };
    text.trim_start().replace("\r\n", "\n").replace('\r', "\n")
}

fn complain(complaints: &str) {
    // Nothing can be done about a closed stderr.
    let _ = io::stderr().write_all(complaints.as_bytes());
}

fn detect() -> (Machine, String) {
    type Load = fn(&Path) -> Result<Machine, Error>;
    let descriptions: [(&str, Load); 2] = [
        ("HWLOC_SYNTHETIC", |text| {
            Machine::synthetic(&text.to_string_lossy())
        }),
        ("HWLOC_XMLFILE", |path| Machine::from_xml(path)),
    ];
    let mut complaints = String::new();
    for (variable, load) in descriptions {
        let value = env::var_os(variable).unwrap_or_default();
        let value = Path::new(std::ffi::OsStr::from_bytes(value.as_bytes().trim_ascii()));
        if value.as_os_str().is_empty() {
            continue;
        }
        match load(value) {
            Ok(machine) => return (machine, complaints),
            Err(error) => {
                complaints += &format!("marcel: ignoring {variable}={value:?}: {error}\n")
            }
        }
    }
    // hwloc itself would turn to a refused description that cannot be hidden from it.
    let sites = if complaints.is_empty() || process::is_single_threaded() {
        hwloc::sites(Source::Real)
    } else {
        None
    };
    let quota = cgroup::quota(Path::new("/"));
    (
        limited(sites.unwrap_or_default(), process::affinity_mask(), quota),
        complaints,
    )
}

fn described(sites: Vec<Site>, description: String) -> Result<Machine, Error> {
    if sites.len() > MAX_PUS {
        return Err(Error::TooLarge);
    }
    let limits = Limits {
        description: Some(description),
        total_pus: sites.len(),
        mask: process::affinity_mask(),
        quota: None,
    };
    Ok(Machine::build(sites, limits))
}

/// The product of a description's counts, known before hwloc sets out to build them all.
fn synthetic_size(description: &str) -> usize {
    let outside_attributes = description.split(['(', ')']).step_by(2);
    let words = outside_attributes.flat_map(|text| text.split([' ', ':', '[', ']']));
    let counts = words.filter_map(|word| {
        let word = word.trim_start_matches('+');
        let (digits, radix) = word.strip_prefix("0x").map_or((word, 10), |hex| (hex, 16));
        let end = digits
            .find(|c: char| !c.is_digit(radix))
            .unwrap_or(digits.len());
        (end > 0).then(|| usize::from_str_radix(&digits[..end], radix).unwrap_or(usize::MAX))
    });
    counts.fold(1, usize::saturating_mul)
}

/// The real machine within a mask and a quota. Where hwloc knows none of the mask's CPUs, as
/// without /sys, they form a flat machine.
pub(super) fn limited(mut sites: Vec<Site>, mut mask: Vec<usize>, quota: Option<Quota>) -> Machine {
    if mask.is_empty() {
        mask = sites.iter().map(|site| site.os_index).collect();
        mask.sort_unstable();
        mask.resize(mask.len().max(1), 0);
    }
    let total_pus = sites.len().max(mask.len());
    sites.retain(|site| mask.binary_search(&site.os_index).is_ok());
    if sites.is_empty() {
        sites.extend(mask.iter().map(|&cpu| Site {
            os_index: cpu,
            logical_index: cpu,
            node_os_index: 0,
            path: vec![(Kind::Machine, 0), (Kind::Pu, cpu + 1)],
        }));
    }
    if let Some(quota) = &quota {
        sites = on_distinct_cores(&sites, quota.cpus.ceil() as usize);
    }
    Machine::build(
        sites,
        Limits {
            description: None,
            total_pus,
            mask,
            quota,
        },
    )
}

/// The first `count` PUs, taking a core's second PU only when every core has given one.
fn on_distinct_cores(sites: &[Site], count: usize) -> Vec<Site> {
    let cores = sites.chunk_by(|a, b| a.core() == b.core());
    let mut ranked: Vec<(usize, usize)> = cores.flat_map(|core| 0..core.len()).zip(0..).collect();
    ranked.sort_unstable();
    ranked.truncate(count.max(1));
    ranked.sort_unstable_by_key(|&(_, index)| index);
    ranked
        .iter()
        .map(|&(_, index)| sites[index].clone())
        .collect()
}
