//! The variables with a suffix: `_ALL` for every device, `_DEV` for all but the host, and `_DEV_N`
//! for one. The host is the only device, so the last two are only checked and displayed.

use super::Settings;
use super::reader::Reader;
use std::fmt;

/// The variables that take a suffix.
const NAMES: [&str; 11] = [
    "OMP_DEFAULT_DEVICE",
    "OMP_DYNAMIC",
    "OMP_MAX_ACTIVE_LEVELS",
    "OMP_NUM_TEAMS",
    "OMP_NUM_THREADS",
    "OMP_PROC_BIND",
    "OMP_SCHEDULE",
    "OMP_STACKSIZE",
    "OMP_TEAMS_THREAD_LIMIT",
    "OMP_THREAD_LIMIT",
    "OMP_WAIT_POLICY",
];

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Devices {
    All,
    AllButHost,
    One(u32),
}

impl fmt::Display for Devices {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::All => f.write_str("all"),
            Self::AllButHost => f.write_str("device"),
            Self::One(number) => number.fmt(f),
        }
    }
}

/// A variable with a suffix and a valid value.
pub(super) struct Suffixed {
    /// Without the suffix.
    pub name: &'static str,
    pub devices: Devices,
    /// What the settings would be with this value alone.
    pub settings: Settings,
}

/// Reads those of `variables` that have a suffix, and has `env` fall back on the ones for all devices.
pub(super) fn read(variables: impl Iterator<Item = String>, env: &mut Reader) -> Vec<Suffixed> {
    let mut all: Vec<_> = variables.filter_map(|it| read_one(&it, env)).collect();
    all.sort_by_key(|variable| variable.devices);
    let for_all = all.iter().filter(|it| it.devices == Devices::All);
    env.set_for_all = for_all.map(|variable| variable.name).collect();
    all
}

fn read_one(variable: &str, env: &mut Reader) -> Option<Suffixed> {
    let split = |name| Some((name, variable.strip_prefix(name)?));
    let (name, suffix) = NAMES.into_iter().find_map(split)?;
    let devices = match suffix {
        "_ALL" => Devices::All,
        "_DEV" => Devices::AllButHost,
        _ => {
            let digits = suffix.strip_prefix("_DEV_")?;
            let number = digits.parse().ok();
            let number = number.filter(|number: &u32| number.to_string() == digits);
            let forms = "a name that ends in a device's number, such as _DEV_0";
            Devices::One(env.get(variable, forms, |_| number)?)
        }
    };
    let value = env.raw(variable)?;
    let lookup = |wanted: &str| (wanted == name).then(|| value.clone());
    let mut alone = Reader::new(&lookup);
    let settings = Settings::read(&mut alone);
    if let Some(complaint) = alone.complaints.pop() {
        env.complaints.push(complaint.replacen(name, variable, 1));
        return None;
    }
    (!value.trim_ascii().is_empty()).then_some(Suffixed {
        name,
        devices,
        settings,
    })
}
