//! The XML files that hwloc 1 and 2 write.
//!
//! Every object of such a file states its CPUs, so the nesting of the elements is not needed.

use super::hardware::Hardware;
use super::{Error, Kind, MAX_PUS};
use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};
use std::fs::File;
use std::io::Read;
use std::path::Path;

/// Several times the description of the largest machine.
const LONGEST: u64 = 256 << 20;

pub(super) fn hardware(path: &Path) -> Result<Hardware, Error> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(LONGEST).read_to_end(&mut bytes))
        .map_err(Error::Unreadable)?;
    parse(&decode(&bytes))
}

/// A file's text, which an editor may have saved as UTF-16 or with a byte order mark.
fn decode(bytes: &[u8]) -> String {
    let wide = |rest: &[u8], unit: fn([u8; 2]) -> u16| {
        let units: Vec<_> = rest.as_chunks().0.iter().map(|&pair| unit(pair)).collect();
        String::from_utf16_lossy(&units)
    };
    match bytes {
        [0xff, 0xfe, rest @ ..] => wide(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => wide(rest, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => String::from_utf8_lossy(rest).into_owned(),
    }
}

pub(super) fn parse(text: &str) -> Result<Hardware, Error> {
    let mut reader = Reader::from_str(text);
    let mut hardware = Hardware::default();
    // The root object says which CPUs the writer's control group allowed.
    let (mut root, mut allowed) = (true, None);
    loop {
        match reader.read_event().map_err(|_| Error::Xml)? {
            Event::Start(tag) if tag.name().as_ref() == b"topology" => check_version(&tag)?,
            Event::Start(tag) | Event::Empty(tag) if tag.name().as_ref() == b"object" => {
                if std::mem::take(&mut root) {
                    allowed = attribute(&tag, "allowed_cpuset").and_then(|set| bitmap(&set));
                }
                add_object(&mut hardware, &tag).ok_or(Error::Xml)?;
                if hardware.cpus.len() > MAX_PUS {
                    return Err(Error::TooLarge);
                }
            }
            Event::End(tag) if tag.name().as_ref() == b"topology" => break,
            Event::Eof => return Err(Error::Xml),
            _ => {}
        }
    }
    if let Some(allowed) = allowed {
        (hardware.cpus).retain(|cpu| allowed.binary_search(cpu).is_ok());
    }
    if hardware.cpus.is_empty() {
        return Err(Error::Xml);
    }
    Ok(hardware)
}

fn check_version(topology: &BytesStart<'_>) -> Result<(), Error> {
    // hwloc 1 wrote no version.
    let version = attribute(topology, "version").unwrap_or_else(|| "1".into());
    match version.split('.').next().map(str::parse) {
        Some(Ok(1 | 2)) => Ok(()),
        Some(Ok(major @ 3..)) => Err(Error::XmlVersion(major)),
        _ => Err(Error::Xml),
    }
}

/// `None` if the object lacks what its type needs.
fn add_object(hardware: &mut Hardware, tag: &BytesStart<'_>) -> Option<()> {
    let number = || Some(attribute(tag, "os_index")?.parse::<u32>().ok()? as usize);
    let cpus = || bitmap(&attribute(tag, "cpuset")?);
    let kind = match attribute(tag, "type")?.as_bytes() {
        b"PU" => return number().map(|cpu| hardware.cpus.push(cpu)),
        b"NUMANode" => return number().zip(cpus()).map(|node| hardware.nodes.push(node)),
        b"Package" | b"Socket" => Kind::Package,
        b"Die" => Kind::Die,
        b"Group" => Kind::Group,
        b"Core" => Kind::Core,
        [b'L', level @ b'1'..=b'5', rest @ ..] if rest == b"Cache" => Kind::Cache(level - b'0'),
        // hwloc 1's caches, of which type 2 holds instructions.
        b"Cache" if attribute(tag, "cache_type").as_deref() != Some("2") => {
            Kind::Cache(attribute(tag, "depth")?.parse().ok()?)
        }
        _ => return Some(()),
    };
    cpus().map(|cpus| hardware.components.push((kind, cpus)))
}

fn attribute(tag: &BytesStart<'_>, name: &str) -> Option<String> {
    let found = tag.try_get_attribute(name).ok()??;
    String::from_utf8(found.value.into_owned()).ok()
}

/// The members, sorted, of a set in 32-bit words such as `0x3,,0x1`. The last word is the lowest,
/// and an empty one is zero.
fn bitmap(text: &str) -> Option<Vec<usize>> {
    let mut members = Vec::new();
    for (index, word) in text.rsplit(',').enumerate() {
        if !word.is_empty() {
            let bits = u32::from_str_radix(word.trim_start_matches("0x"), 16).ok()?;
            let set = (0..32).filter(|bit| bits >> bit & 1 == 1);
            members.extend(set.map(|bit| 32 * index + bit));
        }
    }
    Some(members)
}
