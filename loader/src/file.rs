//! A shared library on disk.

use std::ffi::c_void;

use elf::endian::NativeEndian;
use elf::gnu_symver::VerDefIterator;
use elf::{ElfBytes, abi};
use rustix::fs::{Mode, OFlags};
use rustix::mm::{MapFlags, ProtFlags};

/// The file is mapped, since only a few pages of even the largest are read.
pub struct Library {
    pub path: Vec<u8>,
    start: *mut c_void,
    size: usize,
}

impl Library {
    /// `None` unless it is an object for this kind of machine.
    pub fn open(path: &[u8]) -> Option<Self> {
        let flags = OFlags::RDONLY | OFlags::CLOEXEC | OFlags::NONBLOCK;
        let file = rustix::fs::open(path, flags, Mode::empty()).ok()?;
        let size = rustix::fs::fstat(&file).ok()?.st_size as usize;
        let (anywhere, private) = (std::ptr::null_mut(), MapFlags::PRIVATE);
        // SAFETY: a new mapping, at an address that the kernel chooses.
        let start = unsafe { rustix::mm::mmap(anywhere, size, ProtFlags::READ, private, file, 0) };
        let library = Self {
            path: path.into(),
            start: start.ok()?,
            size,
        };
        (library.elf()?.ehdr.e_machine == crate::arch::MACHINE).then_some(library)
    }

    fn elf(&self) -> Option<ElfBytes<'_, NativeEndian>> {
        // SAFETY: the mapping lasts as long as `self`. The loader too counts on no one writing to
        // a library while it is loaded.
        let bytes = unsafe { std::slice::from_raw_parts(self.start.cast(), self.size) };
        ElfBytes::minimal_parse(bytes).ok()
    }

    /// The strings of the dynamic entries with this tag.
    pub fn entries(&self, tag: i64) -> Vec<&[u8]> {
        let read = || -> Option<Vec<_>> {
            let elf = self.elf()?;
            let (_, strings) = elf.dynamic_symbol_table().ok()??;
            let entries = elf
                .dynamic()
                .ok()??
                .into_iter()
                .filter(|entry| entry.d_tag == tag);
            entries
                .map(|entry| strings.get_raw(entry.d_val() as usize).ok())
                .collect()
        };
        read().unwrap_or_default()
    }

    /// Whether it is an OpenMP runtime and nothing else. A tool that wraps a runtime's entry points
    /// has their versions but lacks the query; a library with a runtime linked into it has neither
    /// the versions nor the name.
    pub fn is_runtime(&self) -> bool {
        (crate::is_named_as_runtime(&self.path)
            || self.has_version(crate::RUNTIME_VERSION) == Some(true))
            && self.defines(b"omp_get_num_procs") == Some(true)
    }

    fn has_version(&self, version: &[u8]) -> Option<bool> {
        let elf = self.elf()?;
        let (_, strings) = elf.dynamic_symbol_table().ok()??;
        let mut sections = elf.section_headers()?.into_iter();
        let section = sections.find(|section| section.sh_type == abi::SHT_GNU_VERDEF)?;
        let (data, _) = elf.section_data(&section).ok()?;
        let definitions = VerDefIterator::new(
            NativeEndian,
            elf.ehdr.class,
            section.sh_info.into(),
            0,
            data,
        );
        let mut names = definitions.filter_map(|(_, mut names)| names.next());
        Some(names.any(|name| strings.get_raw(name.vda_name as usize).ok() == Some(version)))
    }

    fn defines(&self, name: &[u8]) -> Option<bool> {
        let (symbols, strings) = self.elf()?.dynamic_symbol_table().ok()??;
        let mut defined = symbols.iter().filter(|symbol| !symbol.is_undefined());
        Some(defined.any(|symbol| strings.get_raw(symbol.st_name as usize).ok() == Some(name)))
    }
}

impl Drop for Library {
    fn drop(&mut self) {
        // SAFETY: the mapping is ours, and what borrowed from it has ended.
        let _ = unsafe { rustix::mm::munmap(self.start, self.size) };
    }
}
