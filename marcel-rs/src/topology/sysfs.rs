//! The real machine, as Linux shows it under /sys in the file tree at `root`.

use super::Kind;
use super::hardware::Hardware;
use std::collections::BTreeSet;
use std::fs::File;
use std::io::Read;
use std::path::Path;

/// Far above the most CPUs that Linux can be built for.
const LAST_CPU: usize = 1 << 20;

/// The online CPUs and their components. What cannot be read is left out.
pub(super) fn hardware(root: &Path) -> Hardware {
    let folder = root.join("sys/devices/system/cpu");
    let cpus = online_cpus(root);
    // A file that names several CPUs says the same for each, and is read for the first only.
    let mut known = BTreeSet::new();
    let mut components = Vec::new();
    for &cpu in &cpus {
        let folder = folder.join(format!("cpu{cpu}"));
        // Every kernel has the first two files; dies and clusters came with 5.3 and 5.16.
        let files = [
            (Kind::Package, "topology/core_siblings_list"),
            (Kind::Core, "topology/thread_siblings_list"),
            (Kind::Die, "topology/die_cpus_list"),
            (Kind::Group, "topology/cluster_cpus_list"),
        ];
        for (slot, (kind, file)) in files.into_iter().enumerate() {
            if !known.contains(&(slot, cpu))
                && let Some(members) = read_list(&folder.join(file))
            {
                known.extend(members.iter().map(|&member| (slot, member)));
                components.push((kind, members));
            }
        }
        for (index, slot) in (files.len()..).enumerate() {
            if known.contains(&(slot, cpu)) {
                continue;
            }
            let cache = folder.join(format!("cache/index{index}"));
            let Some(members) = read_list(&cache.join("shared_cpu_list")) else {
                break;
            };
            known.extend(members.iter().map(|&member| (slot, member)));
            components.extend(data_cache(&cache).map(|kind| (kind, members)));
        }
    }
    // Where the hardware has no dies, Linux makes one of each package, or of each CPU.
    let packages = components.iter().filter(|(kind, _)| *kind == Kind::Package);
    let packages: BTreeSet<_> = packages.map(|(_, members)| members.clone()).collect();
    components.retain(|(kind, members)| {
        *kind != Kind::Die || members.len() > 1 && !packages.contains(members)
    });
    Hardware {
        cpus,
        components,
        nodes: nodes(root),
    }
}

pub(super) fn online_cpus(root: &Path) -> Vec<usize> {
    read_list(&root.join("sys/devices/system/cpu/online")).unwrap_or_default()
}

/// The number and the CPUs of each NUMA node.
pub(super) fn nodes(root: &Path) -> Vec<(usize, Vec<usize>)> {
    let folder = root.join("sys/devices/system/node");
    let with_cpus = |node| {
        Some((
            node,
            read_list(&folder.join(format!("node{node}/cpulist")))?,
        ))
    };
    let online = read_list(&folder.join("online")).unwrap_or_default();
    online.into_iter().filter_map(with_cpus).collect()
}

fn data_cache(folder: &Path) -> Option<Kind> {
    let read = |file| read(&folder.join(file));
    if read("type")?.trim() == "Instruction" {
        return None;
    }
    Some(Kind::Cache(read("level")?.trim().parse().ok()?))
}

/// The text of one of the kernel's files. They do not know their size, so `fs::read` would ask for
/// it in vain and then read a few bytes at a time.
pub(super) fn read(path: &Path) -> Option<String> {
    let mut bytes = Vec::with_capacity(4096);
    let mut file = File::open(path).ok()?.take(u64::MAX);
    file.read_to_end(&mut bytes).ok()?;
    Some(String::from_utf8_lossy(&bytes).into_owned())
}

/// The numbers in a file that holds a list such as `0-3,8`.
pub(super) fn read_list(file: &Path) -> Option<Vec<usize>> {
    let mut numbers = Vec::new();
    for range in read(file)?.trim().split_terminator(',') {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        let last: usize = last.parse().ok().filter(|&last| last <= LAST_CPU)?;
        numbers.extend(first.parse().ok()?..=last);
    }
    Some(numbers)
}
