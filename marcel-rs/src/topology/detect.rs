//! Chooses between the real machine and a described one, and applies the process's limits.

use super::build::Site;
use super::hardware::Hardware;
use super::process::{self, Allowance};
use super::{Error, Machine, cgroup, synthetic, sysfs, xml};
use crate::os::{self, undisturbed};
use once_cell::race::OnceBox;
use std::env;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

/// The most PUs that a description may have.
pub const MAX_PUS: usize = 16_384;

/// What decided a machine's number of PUs. Neither limit applies to a described machine.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Limits {
    /// The synthetic description or the XML file, if the machine is not the real one.
    pub description: Option<String>,
    /// The number of PUs before the limits.
    pub total_pus: usize,
    /// The CPUs in the process's affinity mask.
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

/// What the process learns at first use. On the real machine that is no more than a few numbers.
struct Survey {
    allowance: Allowance,
    /// The machine that the environment describes.
    given: Option<Machine>,
}

// Racing callers each do the work, and the first to finish wins. A lock here could be inherited,
// held, by a forked child.
static SURVEY: OnceBox<Survey> = OnceBox::new();
static REAL: OnceBox<Machine> = OnceBox::new();

#[inline]
fn survey() -> &'static Survey {
    #[cold]
    fn first() -> &'static Survey {
        undisturbed(|| {
            let (survey, complaints) = Survey::take();
            if SURVEY.set(Box::new(survey)).is_ok() {
                complain(&complaints);
            }
        });
        survey()
    }
    SURVEY.get().unwrap_or_else(first)
}

/// The machine that this process runs on, detected at the first call.
pub fn machine() -> &'static Machine {
    let Survey { allowance, given } = survey();
    let detect = || undisturbed(|| Box::new(real(allowance)));
    given.as_ref().unwrap_or_else(|| REAL.get_or_init(detect))
}

/// The number of PUs of [`machine`], without building the tree of the real one.
#[inline]
pub fn usable_processors() -> usize {
    let Survey { allowance, given } = survey();
    match given {
        Some(machine) => machine.pu_count(),
        None => allowance.keeps(allowance.mask.len()),
    }
}

/// Whether [`machine`] is a described one, without building the tree of the real one.
pub(crate) fn is_described() -> bool {
    survey().given.as_ref().is_some_and(Machine::is_described)
}

/// As [`usable_processors`], but within the caller's affinity mask as it is now: one system call.
pub fn caller_processors() -> usize {
    let Survey { allowance, given } = survey();
    match given {
        Some(machine) if machine.is_described() => machine.pu_count(),
        _ => match undisturbed(process::caller_mask).len() {
            0 => usable_processors(),
            cpus => allowance.keeps(cpus),
        },
    }
}

/// The number of nodes of [`machine`]. It builds the tree only to see which nodes a quota keeps.
pub fn usable_nodes() -> usize {
    static COUNT: OnceBox<usize> = OnceBox::new();
    let count = || {
        let Survey { allowance, given } = survey();
        if given.is_none() {
            let is_allowed = |cpu: &usize| allowance.mask.binary_search(cpu).is_ok();
            let mut nodes = undisturbed(|| sysfs::nodes(Path::new("/")));
            nodes.retain(|(_, cpus)| cpus.iter().any(is_allowed));
            if nodes.len() <= 1 || usable_processors() == allowance.mask.len() {
                return nodes.len().max(1);
            }
        }
        machine().node_count()
    };
    *COUNT.get_or_init(|| Box::new(count()))
}

impl Machine {
    /// The machine of `HWLOC_SYNTHETIC`, else of `HWLOC_XMLFILE`, else the real one within the
    /// process's limits. With `HWLOC_THISSYSTEM=1` the description is that of the real machine. A
    /// malformed one costs one line on stderr and is passed over.
    pub fn detect() -> Machine {
        let (Survey { allowance, given }, complaints) = Survey::take();
        complain(&complaints);
        given.unwrap_or_else(|| real(&allowance))
    }

    /// The machine of an hwloc synthetic description, such as `pack:2 [numa] core:4 pu:2`.
    pub fn synthetic(description: &str) -> Result<Machine, Error> {
        read_synthetic(description.as_ref()).map(described)
    }

    /// The machine in a file written by `lstopo --of xml`.
    pub fn from_xml(path: impl AsRef<Path>) -> Result<Machine, Error> {
        read_xml(path.as_ref().as_os_str()).map(described)
    }
}

/// Some hardware, and the words by which to name its source.
type Description = (Hardware, String);

fn read_synthetic(text: &OsStr) -> Result<Description, Error> {
    let text = text.to_string_lossy();
    let text = text.split_whitespace().collect::<Vec<_>>().join(" ");
    Ok((synthetic::hardware(&text)?, text))
}

fn read_xml(path: &OsStr) -> Result<Description, Error> {
    Ok((xml::hardware(path.as_ref())?, path.display().to_string()))
}

impl Survey {
    /// Also returns a line for each variable that was passed over.
    fn take() -> (Self, String) {
        type Read = fn(&OsStr) -> Result<Description, Error>;
        let sources: [(&str, Read); 2] = [
            ("HWLOC_SYNTHETIC", read_synthetic),
            ("HWLOC_XMLFILE", read_xml),
        ];
        let mut complaints = String::new();
        let mut ignore = |name: &str, value: &OsStr, why: &dyn std::fmt::Display| {
            complaints += &format!("marcel: ignoring {name}={value:?}: {why}\n");
        };
        let description = sources.into_iter().find_map(|(name, read)| {
            let value = variable(name)?;
            read(&value).map_err(|why| ignore(name, &value, &why)).ok()
        });
        let allowance = Allowance::read();
        let given = description.map(|description| {
            let name = "HWLOC_THISSYSTEM";
            let value = variable(name).unwrap_or_else(|| "0".into());
            match value.to_string_lossy().parse::<i32>() {
                Ok(0) => {}
                Ok(_) => return limited(description.0, &allowance),
                Err(_) => ignore(name, &value, &"expected 0 or 1"),
            }
            described(description)
        });
        (Self { allowance, given }, complaints)
    }
}

fn variable(name: &str) -> Option<OsString> {
    let value = env::var_os(name)?;
    let value = value.as_bytes().trim_ascii();
    (!value.is_empty()).then(|| OsStr::from_bytes(value).into())
}

fn complain(complaints: &str) {
    if !complaints.is_empty() {
        os::write_error(complaints.as_bytes());
    }
}

fn described((hardware, description): Description) -> Machine {
    let sites = hardware.sites();
    let limits = Limits {
        description: Some(description),
        total_pus: sites.len(),
        mask: process::process_mask(),
        quota: None,
    };
    Machine::build(sites, limits)
}

fn real(allowance: &Allowance) -> Machine {
    let root = Path::new("/");
    let mut hardware = sysfs::hardware(root);
    // hwloc's logical indices count only the CPUs of the control group.
    if let Some(cpuset) = cgroup::cpuset(root) {
        (hardware.cpus).retain(|cpu| cpuset.binary_search(cpu).is_ok());
    }
    limited(hardware, allowance)
}

/// The real machine within a mask and a quota. CPUs of the mask that `hardware` lacks, as all do
/// without /sys, lie right under the root.
pub(super) fn limited(mut hardware: Hardware, allowance: &Allowance) -> Machine {
    let mask = allowance.mask.clone();
    hardware.cpus.extend(&mask);
    let mut sites = hardware.sites();
    let total_pus = sites.len();
    sites.retain(|site| mask.binary_search(&site.os_index).is_ok());
    let sites = on_distinct_cores(&sites, allowance.keeps(mask.len()));
    let limits = Limits {
        description: None,
        total_pus,
        mask,
        quota: allowance.quota.clone(),
    };
    Machine::build(sites, limits)
}

/// The first `count` PUs, taking a core's second PU only when every core has given one.
fn on_distinct_cores(sites: &[Site], count: usize) -> Vec<Site> {
    let cores = sites.chunk_by(|a, b| a.core() == b.core());
    let mut ranked: Vec<(usize, usize)> = cores.flat_map(|core| 0..core.len()).zip(0..).collect();
    ranked.sort_unstable();
    ranked.truncate(count);
    ranked.sort_unstable_by_key(|&(_, index)| index);
    ranked
        .iter()
        .map(|&(_, index)| sites[index].clone())
        .collect()
}
