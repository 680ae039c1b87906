//! What a person would call the code at an address, for the trace and the dump.
//!
//! The bodies of regions and tasks have no dynamic symbol, so the names come from the files. The
//! loader is not asked, since a process that hangs may hold its lock.

use std::collections::BTreeMap;
use std::fmt;
use std::fs::File;
use std::ops::Range;
use std::process::{Command, Stdio};

use cpp_demangle::{DemangleOptions, Symbol};
use elf::endian::NativeEndian;
use elf::{ElfStream, abi};

use crate::arch;

type Elf = ElfStream<NativeEndian, File>;

#[derive(Debug, Default)]
pub(crate) struct Source {
    /// The name of the program's or library's file; empty if the code has been unloaded.
    pub library: String,
    /// The address within that file, as addr2line takes it.
    pub address: u64,
    pub function: Option<String>,
    /// `FILE:LINE`.
    pub line: Option<String>,
}

impl Source {
    /// `solver+0x1a2b`.
    pub fn key(&self) -> String {
        match self.library.as_str() {
            "" => format!("{:#x}", self.address),
            library => format!("{library}+{:#x}", self.address),
        }
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match &self.function {
            Some(function) => write!(f, "{function} in {}", self.library)?,
            None => f.write_str(&self.key())?,
        }
        self.line
            .iter()
            .try_for_each(|line| write!(f, " at {line}"))
    }
}

/// Has an entry for each of the `addresses`. Each file is read once.
pub(crate) fn look_up(addresses: impl IntoIterator<Item = usize>) -> BTreeMap<usize, Source> {
    let unknown = |address| {
        (
            address,
            Source {
                address: address as u64,
                ..Source::default()
            },
        )
    };
    let mut sources: BTreeMap<_, _> = addresses.into_iter().map(unknown).collect();
    if sources.is_empty() {
        return sources;
    }
    let maps = std::fs::read("/proc/self/maps").unwrap_or_default();
    for (span, offset, path) in String::from_utf8_lossy(&maps).lines().filter_map(mapping) {
        let mut inside: Vec<_> = sources
            .range_mut(span.clone())
            .map(|(_, source)| source)
            .collect();
        for source in &mut inside {
            source.library = path.rsplit('/').next().unwrap_or(path).into();
            source.address = source.address - span.start as u64 + offset;
        }
        if !inside.is_empty() {
            describe(path, &mut inside);
        }
    }
    sources
}

/// The addresses, the offset and the file of a line of `/proc/self/maps`.
fn mapping(line: &str) -> Option<(Range<usize>, u64, &str)> {
    let mut fields = line
        .split(['-', ' '])
        .map(|field| usize::from_str_radix(field, 16).ok());
    let span = fields.next()??..fields.next()??;
    let offset = u64::from_str_radix(line.split(' ').nth(2)?, 16).ok()?;
    Some((span, offset, &line[line.find('/')?..]))
}

/// Takes `sources` whose addresses are offsets in the file.
fn describe(path: &str, sources: &mut [&mut Source]) -> Option<()> {
    let mut elf = Elf::open_stream(File::open(path).ok()?).ok()?;
    for source in &mut *sources {
        let mut segments = elf
            .segments()
            .iter()
            .filter(|segment| segment.p_type == abi::PT_LOAD);
        let segment = segments
            .find(|it| (it.p_offset..it.p_offset + it.p_filesz).contains(&source.address))?;
        source.address = source.address - segment.p_offset + segment.p_vaddr;
    }
    add_functions(&mut elf, sources);
    add_users(&mut elf, sources);
    if matches!(elf.section_header_by_name(".debug_line"), Ok(Some(_))) {
        add_lines(path, sources);
    }
    Some(())
}

fn add_functions(elf: &mut Elf, sources: &mut [&mut Source]) -> Option<()> {
    let (symbols, strings) = elf.symbol_table().ok()??;
    for symbol in symbols
        .iter()
        .filter(|symbol| symbol.st_symtype() == abi::STT_FUNC)
    {
        if let Ok(index) = sources.binary_search_by_key(&symbol.st_value, |source| source.address) {
            sources[index].function = strings.get(symbol.st_name as usize).ok().map(demangle);
        }
    }
    Some(())
}

/// A stripped library, as most wheels have, still names what it exports. A body is then named after
/// the exported function that takes its address, which is the one that it was outlined from.
fn add_users(elf: &mut Elf, sources: &mut [&mut Source]) -> Option<()> {
    if sources.iter().all(|source| source.function.is_some()) {
        return None;
    }
    let text = *elf.section_header_by_name(".text").ok()??;
    let (code, _) = elf.section_data(&text).ok()?;
    let body = |(at, address)| {
        let index = sources.binary_search_by_key(&address, |source| source.address);
        Some((at, index.ok()?))
    };
    let uses: Vec<_> = arch::addresses_taken(code, text.sh_addr)
        .filter_map(body)
        .collect();
    let (symbols, strings) = elf.dynamic_symbol_table().ok()??;
    for symbol in symbols.iter() {
        let first = uses.partition_point(|&(at, _)| at < symbol.st_value);
        let inside = uses[first..]
            .iter()
            .take_while(|(at, _)| at - symbol.st_value < symbol.st_size);
        for &(_, index) in inside.filter(|_| symbol.st_symtype() == abi::STT_FUNC) {
            let name = strings.get(symbol.st_name as usize).ok()?;
            sources[index]
                .function
                .get_or_insert_with(|| demangle(name));
        }
    }
    Some(())
}

/// Keeps what the compiler has added for an outlined body, such as `._omp_fn.0`.
fn demangle(name: &str) -> String {
    let (function, suffix) = name.split_at(name.find('.').unwrap_or(name.len()));
    let options = DemangleOptions::new().no_params().no_return_type();
    let symbol = Symbol::new(function)
        .ok()
        .filter(|_| function.starts_with("_Z"));
    let plain = symbol.and_then(|symbol| symbol.demangle(&options).ok());
    plain.map_or_else(|| name.into(), |plain| plain + suffix)
}

/// Whoever has built with debug information has binutils, which spares the library a DWARF reader.
fn add_lines(path: &str, sources: &mut [&mut Source]) -> Option<()> {
    let mut command = Command::new("addr2line");
    command.args(["--basenames", "--exe", path]);
    // Clearing more would have the standard library fork, which runs the program's fork handlers.
    command.env_remove("LD_PRELOAD");
    command.args(
        sources
            .iter()
            .map(|source| format!("{:#x}", source.address)),
    );
    let child = command
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn();
    let mut child = child.ok()?;
    let lines = std::io::read_to_string(child.stdout.take()?);
    // This fails if the program reaps children by itself.
    let _ = child.wait();
    for (source, line) in sources.iter_mut().zip(lines.ok()?.lines()) {
        let line = line.split(" (discriminator").next().unwrap_or(line);
        source.line = (!line.contains('?') && !line.ends_with(":0")).then(|| line.into());
    }
    Some(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn code_is_named_by_function_file_and_line() {
        let address = mapping as *const () as usize;
        let sources = look_up([address, 8]);
        let name = sources[&address].to_string();
        assert!(
            name.contains("mapping")
                && name.contains(" in marcel-")
                && name.contains(" at source.rs:"),
            "{name}"
        );
        assert_eq!(sources[&8].to_string(), "0x8");
    }

    #[test]
    fn outlined_bodies_keep_their_number() {
        assert_eq!(
            demangle("_ZN5faiss3knnEPKfm._omp_fn.2"),
            "faiss::knn._omp_fn.2"
        );
        assert_eq!(demangle("f._omp_fn.0"), "f._omp_fn.0");
        assert_eq!(demangle(".omp_outlined."), ".omp_outlined.");
    }
}
