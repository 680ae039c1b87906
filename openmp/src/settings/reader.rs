//! Looks variables up, and words the complaint about a malformed one.

use super::value;
use std::fmt::Display;

/// How much of a malformed value is quoted.
const QUOTED_CHARS: usize = 200;

type Lookup<'a> = &'a dyn Fn(&str) -> Option<Vec<u8>>;

pub(super) struct Reader<'a> {
    lookup: Lookup<'a>,
    pub(super) complaints: Vec<String>,
    /// The variables that have a valid value under the suffix `_ALL`, which counts in their absence.
    pub(super) set_for_all: Vec<&'static str>,
}

impl<'a> Reader<'a> {
    pub(super) fn new(lookup: Lookup<'a>) -> Self {
        Self {
            lookup,
            complaints: Vec::new(),
            set_for_all: Vec::new(),
        }
    }

    pub(super) fn raw(&self, name: &str) -> Option<Vec<u8>> {
        (self.lookup)(name)
    }

    fn complain(&mut self, name: &str, bytes: &[u8], forms: impl Display) {
        let text = String::from_utf8_lossy(bytes);
        let mut quoted: String = text.chars().take(QUOTED_CHARS).collect();
        if quoted.len() < text.len() {
            quoted.push_str("...");
        }
        self.complaints
            .push(format!("ignoring {name}={quoted:?}: expected {forms}"));
    }

    /// A variable in which every byte counts.
    pub(super) fn verbatim<T>(
        &mut self,
        name: &str,
        forms: &str,
        parse: impl FnOnce(&[u8]) -> Option<T>,
    ) -> Option<T> {
        let bytes = (self.lookup)(name)?;
        parse(&bytes).or_else(|| {
            self.complain(name, &bytes, forms);
            None
        })
    }

    /// A variable whose parser gives the accepted forms as its error. A blank one counts as unset.
    pub(super) fn parse<T, E: Display>(
        &mut self,
        name: &str,
        parse: impl Fn(&str) -> Result<T, E>,
    ) -> Option<T> {
        let for_all = (self.set_for_all.contains(&name)).then(|| format!("{name}_ALL"));
        [name]
            .into_iter()
            .chain(for_all.as_deref())
            .find_map(|name| {
                let bytes = (self.lookup)(name)?;
                let text = String::from_utf8_lossy(&bytes);
                let text = Some(text.trim()).filter(|text| !text.is_empty())?;
                parse(text)
                    .map_err(|forms| self.complain(name, &bytes, forms))
                    .ok()
            })
    }

    pub(super) fn get<T>(
        &mut self,
        name: &str,
        forms: &str,
        parse: impl Fn(&str) -> Option<T>,
    ) -> Option<T> {
        self.parse(name, |text| parse(text).ok_or(forms))
    }

    pub(super) fn integer(&mut self, name: &str, least: i32) -> Option<i32> {
        self.parse(name, |text| {
            value::integer(text, least)
                .ok_or_else(|| format!("an integer from {least} to {}", i32::MAX))
        })
    }

    pub(super) fn keyword<T: Copy>(&mut self, name: &str, names: &[(&str, T)]) -> Option<T> {
        self.parse(name, |text| {
            value::keyword(text, names).ok_or_else(|| format!("one of {}", value::listed(names)))
        })
    }
}
