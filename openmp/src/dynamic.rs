//! The dynamic section of a loaded object.

use crate::ffi::array;
use elf::abi;

#[derive(Clone, Copy)]
pub struct Dynamic<'a> {
    base: usize,
    /// Each is a tag and a value.
    entries: &'a [[usize; 2]],
}

impl<'a> Dynamic<'a> {
    /// # Safety
    /// An object is loaded at `base` with these `headers`, and stays so for `'a`.
    pub unsafe fn of(base: usize, headers: &[libc::Elf64_Phdr]) -> Option<Self> {
        let header = headers.iter().find(|it| it.p_type == abi::PT_DYNAMIC)?;
        let start = (base + header.p_vaddr as usize) as *const _;
        // SAFETY: by this function's contract.
        let entries = unsafe { array(start, header.p_memsz as usize / size_of::<[usize; 2]>()) };
        Some(Self { base, entries })
    }

    fn value(self, wanted: i64) -> Option<usize> {
        let entries = self.entries.iter().map(|&[tag, value]| (tag as i64, value));
        let mut entries = entries.take_while(|&(tag, _)| tag != abi::DT_NULL);
        entries.find_map(|(tag, value)| (tag == wanted).then_some(value))
    }

    /// Where the entry with this `tag` points.
    pub fn address(self, tag: i64) -> Option<usize> {
        // glibc adds the base to such an entry, unless the section is read-only.
        let relocate = |it| if it < self.base { self.base + it } else { it };
        self.value(tag).map(relocate)
    }

    /// # Safety
    /// `start` and `bytes` are the tags that give the address and the size of a table of `T`.
    pub unsafe fn table<T>(self, start: i64, bytes: i64) -> Option<&'a [T]> {
        let (start, len) = (self.address(start)?, self.value(bytes)? / size_of::<T>());
        // SAFETY: by this function's contract; the table is loaded with its object.
        Some(unsafe { array(start as *const T, len) })
    }

    /// The names that the object imports or exports, each ended by a zero.
    pub fn names(self) -> Option<&'a [u8]> {
        // SAFETY: those are the tags of the table of strings.
        unsafe { self.table(abi::DT_STRTAB, abi::DT_STRSZ) }
    }
}
