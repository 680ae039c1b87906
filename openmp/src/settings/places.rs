//! The grammars of `OMP_PLACES` and `GOMP_CPU_AFFINITY`. Nothing here looks at the machine.

use super::value::{self, Names};

/// The operating system's numbers for the CPUs of one place, in increasing order.
pub type Place = Vec<u32>;

/// CPU numbers, and the length of an interval, stay below this.
const CPU_LIMIT: i64 = 1 << 16;
/// How many CPUs a list may name in all, so that a short value cannot fill the memory.
const LIST_LIMIT: usize = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Unit {
    Threads,
    Cores,
    LastLevelCaches,
    Sockets,
    NumaDomains,
}

const UNITS: Names<Unit> = &[
    ("threads", Unit::Threads),
    ("cores", Unit::Cores),
    ("ll_caches", Unit::LastLevelCaches),
    ("sockets", Unit::Sockets),
    ("numa_domains", Unit::NumaDomains),
];

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Places {
    /// One place for each of the first `most` units of the machine.
    Abstract {
        unit: Unit,
        most: usize,
    },
    Listed(Vec<Place>),
}

/// Parses `OMP_PLACES`.
pub(super) fn places(text: &str) -> Option<Places> {
    let (name, count) = match text.trim().strip_suffix(')') {
        Some(call) => call
            .split_once('(')
            .map(|(name, count)| (name, Some(count)))?,
        None => (text, None),
    };
    let Some(unit) = value::keyword(name, UNITS) else {
        return Parser {
            rest: text,
            budget: LIST_LIMIT,
        }
        .list()
        .map(Places::Listed);
    };
    let most = count.map_or(Some(i32::MAX), |count| value::saturated(count, 1))?;
    Some(Places::Abstract {
        unit,
        most: most as usize,
    })
}

struct Parser<'a> {
    rest: &'a str,
    /// How many more CPUs may be named.
    budget: usize,
}

impl Parser<'_> {
    fn list(&mut self) -> Option<Vec<Place>> {
        let mut list: Vec<Place> = Vec::new();
        loop {
            let exclude = self.eat('!');
            let place = self.place()?;
            if exclude {
                list.remove(list.iter().position(|listed| *listed == place)?);
            } else {
                for shift in self.shifts(place.len())? {
                    list.push(
                        place
                            .iter()
                            .map(|&cpu| shifted(cpu, shift))
                            .collect::<Option<_>>()?,
                    );
                }
            }
            if !self.eat(',') {
                return (self.rest.is_empty() && !list.is_empty()).then_some(list);
            }
        }
    }

    fn place(&mut self) -> Option<Place> {
        if !self.eat('{') {
            return Some(vec![self.cpu()?]);
        }
        let (mut place, mut excluded) = (Vec::new(), Vec::new());
        loop {
            if self.eat('!') {
                excluded.push(self.cpu()?);
            } else {
                let first = self.cpu()?;
                for shift in self.shifts(1)? {
                    place.push(shifted(first, shift)?);
                }
            }
            if !self.eat(',') {
                break;
            }
        }
        place.sort_unstable();
        place.dedup();
        for cpu in excluded {
            place.remove(place.binary_search(&cpu).ok()?);
        }
        self.eat('}').then_some(place)
    }

    /// Reads `[:length[:stride]]` after an item of `cpus` CPUs, and gives the offset of each copy.
    fn shifts(&mut self, cpus: usize) -> Option<impl Iterator<Item = i64> + use<>> {
        let (mut length, mut stride) = (1, 1);
        if self.eat(':') {
            length = self
                .number()
                .filter(|length| (1..CPU_LIMIT).contains(length))?;
            if self.eat(':') {
                stride = self.number()?;
            }
        }
        self.budget = self.budget.checked_sub(cpus.max(1) * length as usize)?;
        Some((0..length).map(move |copy| copy.saturating_mul(stride)))
    }

    fn cpu(&mut self) -> Option<u32> {
        shifted(0, self.number()?)
    }

    fn number(&mut self) -> Option<i64> {
        let text = self.rest.trim_start();
        let end = text
            .find(|c| !matches!(c, '0'..='9' | '+' | '-'))
            .unwrap_or(text.len());
        self.rest = &text[end..];
        text[..end].parse().ok()
    }

    fn eat(&mut self, mark: char) -> bool {
        self.rest = self.rest.trim_start();
        self.rest
            .strip_prefix(mark)
            .map(|rest| self.rest = rest)
            .is_some()
    }
}

fn shifted(cpu: u32, shift: i64) -> Option<u32> {
    let cpu = i64::from(cpu).checked_add(shift)?;
    (0..CPU_LIMIT).contains(&cpu).then_some(cpu as u32)
}

/// Parses `GOMP_CPU_AFFINITY`: items `first[-last[:stride]]` between commas or spaces.
pub(super) fn cpu_affinity(text: &str) -> Option<Places> {
    Some(Places::Listed(
        cpu_list(text)?.into_iter().map(|cpu| vec![cpu]).collect(),
    ))
}

/// CPUs and ranges, such as `0 3,4-15:2`.
pub(super) fn cpu_list(text: &str) -> Option<Vec<u32>> {
    let mut list = Vec::new();
    // As in libgomp, white space may precede any number, also within a range.
    let text: String = text
        .split_inclusive(['-', ':'])
        .map(str::trim_start)
        .collect();
    for group in text.split(',') {
        group.split_whitespace().next()?;
        for item in group.split_whitespace() {
            let (first, rest) = item.split_once('-').unwrap_or((item, item));
            let (last, stride) = rest.split_once(':').unwrap_or((rest, "1"));
            let (first, last, stride) = (c_number(first)?, c_number(last)?, c_number(stride)?);
            if first > last || stride == 0 || list.len() > LIST_LIMIT {
                return None;
            }
            list.extend((first..=last).step_by(stride as usize));
        }
    }
    Some(list)
}

/// A decimal, `0x` hexadecimal or `0` octal number below [`CPU_LIMIT`].
fn c_number(text: &str) -> Option<u32> {
    let (digits, radix) = match text.as_bytes() {
        [b'0', b'x' | b'X', ..] => (&text[2..], 16),
        [b'0', ..] => (text, 8),
        _ => (text, 10),
    };
    shifted(0, i64::from_str_radix(digits, radix).ok()?)
}
