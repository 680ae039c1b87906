//! The CPU quota and the CPUs of the process's control group, version 1 or 2.

use super::Quota;
use super::sysfs::{read, read_list};
use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::{Component, Path, PathBuf};

/// The tightest quota on the process's group and those above it, in the file tree at `root`.
pub(super) fn quota(root: &Path) -> Option<Quota> {
    let quotas = groups(root, "cpu").into_iter().filter_map(Group::quota);
    quotas.min_by(|a, b| a.cpus.total_cmp(&b.cpus))
}

/// The CPUs, sorted, to which the process's group is confined.
pub(super) fn cpuset(root: &Path) -> Option<Vec<usize>> {
    groups(root, "cpuset").into_iter().find_map(|group| {
        let file = if group.unified {
            "cpuset.cpus.effective"
        } else {
            "cpuset.effective_cpus"
        };
        read_list(&group.folder.join(file))
    })
}

/// The process's group and those above it, in each hierarchy that may carry `controller`.
fn groups(root: &Path, controller: &str) -> Vec<Group> {
    let [memberships, mounts] = ["proc/self/cgroup", "proc/self/mountinfo"]
        .map(|file| read(&root.join(file)).unwrap_or_default());
    let mut groups = Vec::new();
    for line in mounts.lines() {
        if let Some(mount) = Mount::parse(line, controller)
            && let Some(group) = mount.group(&memberships, controller)
        {
            let top = root.join(mount.point.strip_prefix("/").unwrap_or(&mount.point));
            groups.extend(group.ancestors().map(|above| Group {
                unified: mount.unified,
                folder: top.join(above),
            }));
        }
    }
    groups
}

/// A mounted hierarchy of groups.
struct Mount {
    unified: bool,
    /// The group that appears at the mount point.
    group: PathBuf,
    point: PathBuf,
}

impl Mount {
    fn parse(line: &str, controller: &str) -> Option<Self> {
        let (place, filesystem) = line.split_once(" - ")?;
        let mut filesystem = filesystem.split(' ');
        let unified = match filesystem.next()? {
            "cgroup2" => true,
            "cgroup" if lists(filesystem.nth(1)?, controller) => false,
            _ => return None,
        };
        let mut paths = place.split(' ').skip(3).map(unescape);
        Some(Self {
            unified,
            group: paths.next()?,
            point: paths.next()?,
        })
    }

    /// The process's group, relative to the mount point; the mount point if it lies outside.
    fn group<'a>(&self, groups: &'a str, controller: &str) -> Option<&'a Path> {
        let path = groups.lines().find_map(|line| {
            let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
            let ours = if self.unified {
                controllers.is_empty()
            } else {
                lists(controllers, controller)
            };
            ours.then_some(Path::new(path))
        })?;
        let inside = |path: &&Path| path.components().all(|c| matches!(c, Component::Normal(_)));
        let relative = path.strip_prefix(&self.group).ok().filter(inside);
        Some(relative.unwrap_or(Path::new("")))
    }
}

struct Group {
    unified: bool,
    folder: PathBuf,
}

impl Group {
    fn quota(self) -> Option<Quota> {
        let file = self.folder.join(if self.unified {
            "cpu.max"
        } else {
            "cpu.cfs_quota_us"
        });
        let mut text = read(&file)?;
        if !self.unified {
            text = format!("{text} {}", read(&self.folder.join("cpu.cfs_period_us"))?);
        }
        Some(Quota {
            cpus: parse_quota(&text)?,
            file,
        })
    }
}

fn lists(controllers: &str, controller: &str) -> bool {
    controllers.split(',').any(|name| name == controller)
}

/// "QUOTA PERIOD" as a number of CPUs. Unlimited is spelt `max` or -1, which are not counts.
pub(super) fn parse_quota(text: &str) -> Option<f64> {
    let mut words = text.split_whitespace();
    let mut count = || words.next()?.parse::<u64>().ok().filter(|&n| n > 0);
    Some(count()? as f64 / count()? as f64)
}

/// Undoes the octal escapes, such as `\040` for a space, of a path in mountinfo.
fn unescape(field: &str) -> PathBuf {
    let mut pieces = field.split('\\');
    let mut bytes = Vec::from(pieces.next().unwrap_or(""));
    for piece in pieces {
        match piece.get(..3).map(|digits| u8::from_str_radix(digits, 8)) {
            Some(Ok(byte)) => bytes.extend([byte].iter().chain(&piece.as_bytes()[3..])),
            _ => bytes.extend(b"\\".iter().chain(piece.as_bytes())),
        }
    }
    OsString::from_vec(bytes).into()
}
