//! The CPU quota of the process's control group, version 1 or 2.

use super::Quota;
use std::ffi::OsString;
use std::fs;
use std::os::unix::ffi::OsStringExt;
use std::path::{Component, Path, PathBuf};

/// The tightest quota on the process's group and those above it, in the file tree at `root`.
pub(super) fn quota(root: &Path) -> Option<Quota> {
    let groups = read(&root.join("proc/self/cgroup"))?;
    let mounts = read(&root.join("proc/self/mountinfo"))?;
    let mut quotas = Vec::new();
    for mount in mounts.lines().filter_map(Mount::parse) {
        let Some(group) = mount.group(&groups) else {
            continue;
        };
        let top = root.join(mount.point.strip_prefix("/").unwrap_or(&mount.point));
        quotas.extend(
            group
                .ancestors()
                .filter_map(|above| mount.quota(&top.join(above))),
        );
    }
    quotas.into_iter().min_by(|a, b| a.cpus.total_cmp(&b.cpus))
}

fn read(path: &Path) -> Option<String> {
    Some(String::from_utf8_lossy(&fs::read(path).ok()?).into_owned())
}

/// A mounted hierarchy that may carry the `cpu` controller.
struct Mount {
    unified: bool,
    /// The group that appears at the mount point.
    group: PathBuf,
    point: PathBuf,
}

impl Mount {
    fn parse(line: &str) -> Option<Self> {
        let (place, filesystem) = line.split_once(" - ")?;
        let mut filesystem = filesystem.split(' ');
        let unified = match filesystem.next()? {
            "cgroup2" => true,
            "cgroup" if lists_cpu(filesystem.nth(1)?) => false,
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
    fn group<'a>(&self, groups: &'a str) -> Option<&'a Path> {
        let path = groups.lines().find_map(|line| {
            let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
            let ours = if self.unified {
                controllers.is_empty()
            } else {
                lists_cpu(controllers)
            };
            ours.then_some(Path::new(path))
        })?;
        let inside = |path: &&Path| path.components().all(|c| matches!(c, Component::Normal(_)));
        let relative = path.strip_prefix(&self.group).ok().filter(inside);
        Some(relative.unwrap_or(Path::new("")))
    }

    fn quota(&self, directory: &Path) -> Option<Quota> {
        let file = directory.join(if self.unified {
            "cpu.max"
        } else {
            "cpu.cfs_quota_us"
        });
        let mut text = read(&file)?;
        if !self.unified {
            text = format!("{text} {}", read(&directory.join("cpu.cfs_period_us"))?);
        }
        Some(Quota {
            cpus: parse_quota(&text)?,
            file,
        })
    }
}

fn lists_cpu(controllers: &str) -> bool {
    controllers.split(',').any(|name| name == "cpu")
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
