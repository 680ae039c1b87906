//! Finding a name in a file's full symbol table, which has no index and may take tens of megabytes.
//!
//! Every start of a program does this, nearly always in vain. GNU ld leaves the global symbols in the
//! order of its hash table's buckets, so a bisection reads only a few pages. The hash function and the
//! sizes are those of binutils 2.40. A table in any other order is searched in full.

use elf::endian::NativeEndian;
use elf::{ElfBytes, abi};
use std::ops::Range;

/// The numbers of buckets that the linker's table goes through: primes just below the powers of two.
const SIZES: [u64; 14] = [
    4051, 4093, 8191, 16_381, 32_749, 65_521, 131_071, 262_139, 524_287, 1_048_573, 2_097_143,
    4_194_301, 8_388_593, 16_777_213,
];
/// So many symbols in the order of their buckets are no accident.
const RUN: usize = 16;

/// The value of the global function that an ELF `file` defines under `name`.
pub(super) fn global_function(file: &[u8], name: &str) -> Option<usize> {
    let (file, name) = (
        ElfBytes::<NativeEndian>::minimal_parse(file).ok()?,
        name.as_bytes(),
    );
    let sections = file.section_headers()?;
    let header = sections.iter().find(|it| it.sh_type == abi::SHT_SYMTAB)?;
    let (text, _) = (file.section_data(&sections.get(header.sh_link as usize).ok()?)).ok()?;
    let (symbols, names) = file.symbol_table().ok()??;
    let name_at = |index| {
        names
            .get_raw(symbols.get(index).ok()?.st_name as usize)
            .ok()
    };
    // The local symbols come first, and the header says how many they are.
    let globals = header.sh_info as usize..symbols.len();
    let suspects = neighbourhood(&globals, name, name_at)
        .or_else(|| contains(text, name).then_some(globals))?;
    (suspects.filter(|&index| name_at(index) == Some(name)))
        .filter_map(|index| symbols.get(index).ok())
        .find(|it| it.st_symtype() == abi::STT_FUNC && !it.is_undefined())
        .map(|it| it.st_value as usize)
}

fn contains(text: &[u8], name: &[u8]) -> bool {
    let (text_at, name_at) = (text.as_ptr().cast(), name.as_ptr().cast());
    // SAFETY: both have the lengths given.
    !unsafe { libc::memmem(text_at, text.len(), name_at, name.len()) }.is_null()
}

fn hash(name: &[u8]) -> u64 {
    let mix = |hash: u64, value: u32| {
        let sum = hash.wrapping_add(value.wrapping_mul(1 << 17 | 1).into());
        sum ^ sum >> 2
    };
    let values = name.iter().map(|&byte| byte.into());
    values.chain([name.len() as u32]).fold(0, mix)
}

/// The few of `all` symbols among which `name` must be, if they are in GNU ld's order.
fn neighbourhood<'a>(
    all: &Range<usize>,
    name: &[u8],
    name_at: impl Fn(usize) -> Option<&'a [u8]>,
) -> Option<Range<usize>> {
    let mut sizes = SIZES.into_iter().filter(|&size| size >= all.len() as u64);
    sizes.find_map(|size| {
        // The linker knew a symbol that has a version under another name.
        let plain_name = |index| name_at(index).filter(|name| !name.contains(&b'@'));
        bisect(all, hash(name) % size, |index| {
            Some(hash(plain_name(index)?) % size)
        })
    })
}

/// Gives up at the first sign of disorder. A probe that is out of place leads the search to itself,
/// where the last check sees it.
fn bisect(
    all: &Range<usize>,
    wanted: u64,
    bucket_at: impl Fn(usize) -> Option<u64>,
) -> Option<Range<usize>> {
    let (mut range, mut buckets) = (all.clone(), 0..u64::MAX);
    while range.len() > 2 * RUN {
        let middle = range.start + range.len() / 2;
        let (index, bucket) = (middle..middle + RUN).find_map(|it| Some((it, bucket_at(it)?)))?;
        if !buckets.contains(&bucket) {
            return None;
        } else if bucket < wanted {
            (range.start, buckets.start) = (index, bucket);
        } else {
            (range.end, buckets.end) = (index, bucket + 1);
        }
    }
    let range = range.start.saturating_sub(RUN).max(all.start)..all.end.min(range.end + RUN);
    let seen = Vec::from_iter(range.clone().filter_map(bucket_at));
    let is_whole = || range.end == all.end || seen.last() > Some(&wanted);
    (seen.len() >= RUN && seen.is_sorted() && is_whole()).then_some(range)
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::cell::Cell;
    use std::process::Command;

    const COUNT: usize = 7000;

    fn name(number: usize) -> String {
        format!("function_{number}")
    }

    /// What the compiler makes of functions of one byte each, in a row.
    fn built_with(flag: &str) -> Vec<u8> {
        let folder = tempfile::tempdir().unwrap();
        let define = |name| format!(".globl {name}\n.type {name}, @function\n{name}: .byte 0\n");
        let source: String = (0..COUNT).map(name).map(define).collect();
        std::fs::write(folder.path().join("many.s"), source).unwrap();
        let mut command = Command::new("cc");
        command.args([
            flag,
            "-nostdlib",
            "-fuse-ld=bfd",
            "-Wl,-z,noexecstack",
            "many.s",
            "-o",
            "many",
        ]);
        assert!(command.current_dir(&folder).status().unwrap().success());
        std::fs::read(folder.path().join("many")).unwrap()
    }

    #[test]
    fn every_function_is_found_in_the_linkers_order_and_in_another() {
        for (flag, step) in [("-shared", 7), ("-c", 999)] {
            let file = built_with(flag);
            let first = global_function(&file, &name(0)).unwrap();
            for number in (0..COUNT).step_by(step) {
                assert_eq!(global_function(&file, &name(number)), Some(first + number));
            }
            for absent in ["function_", "unction_1", "ompt_start_tool"] {
                assert_eq!(global_function(&file, absent), None);
            }
        }
    }

    #[test]
    fn a_search_in_the_linkers_order_reads_few_names() {
        let file = built_with("-shared");
        let file = ElfBytes::<NativeEndian>::minimal_parse(&file).unwrap();
        let ((symbols, names), reads) = (file.symbol_table().unwrap().unwrap(), Cell::new(0));
        let name_at = |index| {
            reads.set(reads.get() + 1);
            names
                .get_raw(symbols.get(index).ok()?.st_name as usize)
                .ok()
        };
        let globals = symbols.len() - COUNT..symbols.len();
        let suspects = neighbourhood(&globals, b"ompt_start_tool", name_at).unwrap();
        assert!(suspects.len() <= 4 * RUN && reads.get() < 200, "{reads:?}");
    }

    #[test]
    fn one_symbol_out_of_place_hides_no_other() {
        for (stray, bucket) in (0..200).flat_map(|stray| [(stray, 0), (stray, 199)]) {
            let bucket_at = |index| Some(if index == stray { bucket } else { index as u64 });
            for wanted in (0..200).filter(|&wanted| wanted != stray) {
                let found = bisect(&(0..200), wanted as u64, bucket_at);
                assert!(found.is_none_or(|range| range.contains(&wanted)));
            }
        }
    }
}
