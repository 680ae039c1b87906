//! The forms that a setting's value can take.
//!
//! Every parser takes any letter case and white space around each item, and returns `None` for a
//! malformed value.

use crate::icv::{Bind, INITIAL_DEVICE, INVALID_DEVICE, Schedule};

/// The names of one enumerated setting. The first name of a value is the one displayed.
pub(crate) type Names<T> = &'static [(&'static str, T)];

pub(super) const BOOLEANS: Names<bool> = &[("true", true), ("false", false)];

pub(super) const BINDS: Names<Bind> = &[
    ("false", Bind::False),
    ("true", Bind::True),
    ("master", Bind::Primary),
    ("primary", Bind::Primary),
    ("close", Bind::Close),
    ("spread", Bind::Spread),
];

pub(super) const SCHEDULES: Names<u32> = &[
    ("static", Schedule::STATIC),
    ("dynamic", Schedule::DYNAMIC),
    ("guided", Schedule::GUIDED),
    ("auto", Schedule::AUTO),
    ("trapezoidal", Schedule::TRAPEZOIDAL),
    ("static_steal", Schedule::DYNAMIC),
];

pub(super) fn keyword<T: Copy>(text: &str, names: &[(&str, T)]) -> Option<T> {
    let found = names
        .iter()
        .find(|(name, _)| name.eq_ignore_ascii_case(text.trim()));
    found.map(|&(_, value)| value)
}

/// The names, for a message.
pub(super) fn listed<T>(names: &[(&str, T)]) -> String {
    let names: Vec<_> = names.iter().map(|(name, _)| *name).collect();
    names.join(", ")
}

pub(super) fn name_of<T: PartialEq>(value: T, names: Names<T>) -> &'static str {
    names
        .iter()
        .find(|(_, named)| *named == value)
        .map_or("", |(name, _)| name)
}

/// A whole number from `least` to `i32::MAX`.
pub(super) fn integer(text: &str, least: i32) -> Option<i32> {
    text.trim().parse().ok().filter(|&n| n >= least)
}

/// A whole number from `least` up; one that is too large for an `int` counts as `i32::MAX`.
pub(super) fn saturated(text: &str, least: i32) -> Option<i32> {
    let n: i64 = text
        .trim()
        .parse()
        .ok()
        .filter(|&n| n >= i64::from(least))?;
    Some(i32::try_from(n).unwrap_or(i32::MAX))
}

/// A device's number, or one of the two that stand for the host and for no device.
pub(super) fn device(text: &str) -> Option<i32> {
    const SPECIAL: Names<i32> = &[("initial", INITIAL_DEVICE), ("invalid", INVALID_DEVICE)];
    let is_valid = |&number: &i32| number >= 0 || !name_of(number, SPECIAL).is_empty();
    keyword(text, SPECIAL).or(integer(text, i32::MIN).filter(is_valid))
}

/// One team size for each nesting level.
pub(super) fn team_sizes(text: &str) -> Option<Vec<u32>> {
    text.split(',')
        .map(|item| saturated(item, 1).map(i32::unsigned_abs))
        .collect()
}

/// `true`, `false`, or one policy for each nesting level.
pub(super) fn binds(text: &str) -> Option<Vec<Bind>> {
    let binds: Vec<_> = text
        .split(',')
        .map(|item| keyword(item, BINDS))
        .collect::<Option<_>>()?;
    let only_policies = !binds
        .iter()
        .any(|bind| matches!(bind, Bind::False | Bind::True));
    (binds.len() == 1 || only_policies).then_some(binds)
}

/// `[modifier:]kind[,chunk]`.
pub(super) fn schedule(text: &str) -> Option<Schedule> {
    let (monotonic, text) = match text.split_once(':') {
        Some((modifier, rest)) => (
            Some(keyword(
                modifier,
                &[("monotonic", true), ("nonmonotonic", false)],
            )?),
            rest,
        ),
        None => (None, text),
    };
    let (kind, chunk) = text.split_once(',').unwrap_or((text, "0"));
    let kind = keyword(kind, SCHEDULES)?;
    let is_static = kind == Schedule::STATIC;
    Some(Schedule {
        kind: if monotonic.unwrap_or(is_static) {
            kind | Schedule::MONOTONIC
        } else {
            kind
        },
        chunk: integer(chunk, 0)?.max(i32::from(!is_static)),
    })
}

/// A number and the factor of its one-letter suffix, if it has one.
pub(super) fn scaled(text: &str, suffixes: Names<u64>) -> Option<(u64, Option<u64>)> {
    let text = text.trim();
    let (number, suffix) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let factor = if suffix.is_empty() {
        None
    } else {
        Some(keyword(suffix, suffixes)?)
    };
    Some((number.trim().parse().ok()?, factor))
}

/// A size in bytes; a bare number counts KiB.
pub(super) fn size(text: &str) -> Option<usize> {
    let (number, factor) = scaled(
        text,
        &[("b", 1), ("k", 1 << 10), ("m", 1 << 20), ("g", 1 << 30)],
    )?;
    number
        .checked_mul(factor.unwrap_or(1 << 10))?
        .try_into()
        .ok()
}

/// A number of spins; `u64::MAX` stands for no limit.
pub(super) fn spin_count(text: &str) -> Option<u64> {
    const FACTORS: Names<u64> = &[
        ("k", 1_000),
        ("m", 1_000_000),
        ("g", 1_000_000_000),
        ("t", 1_000_000_000_000),
    ];
    keyword(
        text,
        &[
            ("infinite", u64::MAX),
            ("infinity", u64::MAX),
            ("-1", u64::MAX),
        ],
    )
    .or_else(|| {
        let (number, factor) = scaled(text, FACTORS)?;
        Some(number.saturating_mul(factor.unwrap_or(1)))
    })
}

/// On or off, for Marcel's own settings.
pub(super) fn switch(text: &str) -> Option<bool> {
    const WORDS: Names<bool> = &[
        ("1", true),
        ("0", false),
        ("on", true),
        ("off", false),
        ("yes", true),
        ("no", false),
    ];
    keyword(text, WORDS).or_else(|| keyword(text, BOOLEANS))
}
