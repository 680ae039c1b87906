//! An alias: a library with no code, which has another runtime's soname and depends on Marcel.
//!
//! It defines Marcel's symbol versions, because the loader looks for a version in the library that
//! a program names, though it takes the symbol from wherever it is.

use std::os::fd::IntoRawFd;

use elf::abi;
use rustix::fs::MemfdFlags;

use crate::loaded::Object;

/// Descriptors stay open for debuggers to read, above those that programs expect to find free.
const FIRST_DESCRIPTOR: i32 = 256;

/// What an alias says of Marcel.
pub struct Target {
    path: Vec<u8>,
    versions: Vec<Vec<u8>>,
}

impl Target {
    pub fn new(marcel: &Object) -> Self {
        Self {
            path: marcel.path().into(),
            versions: marcel.versions().map(Vec::from).collect(),
        }
    }

    /// Makes an alias in memory, and returns its path. The loader knows a library by its path too,
    /// so `number` must grow from one alias to the next, in case the program closes descriptors.
    pub fn alias(&self, soname: &[u8], number: usize) -> String {
        let create = || {
            let mut file = rustix::fs::memfd_create("marcel-alias", MemfdFlags::CLOEXEC)?;
            rustix::io::write(&file, &self.image(soname))?;
            if let Ok(moved) =
                rustix::io::fcntl_dupfd_cloexec(&file, FIRST_DESCRIPTOR + number as i32)
            {
                file = moved;
            }
            Ok((folder()?, file))
        };
        let (folder, file) = create().unwrap_or_else(|error: rustix::io::Errno| {
            let code = error.raw_os_error();
            crate::stop(
                soname,
                format_args!("that needs memfd_create and /proc (error {code})"),
            )
        });
        format!("{folder}{}", file.into_raw_fd())
    }

    /// The file: a header, three program headers, the dynamic section, one null symbol, the version
    /// definitions and the strings, all in one segment.
    fn image(&self, soname: &[u8]) -> Vec<u8> {
        const ANY_PAGE: usize = 64 << 10;
        const HEADER: usize = 64;
        const SEGMENT: usize = 56;
        const DYNAMIC: usize = HEADER + 3 * SEGMENT;
        const SYMBOL: usize = DYNAMIC + 10 * 16;
        const DEFINITIONS: usize = SYMBOL + 24;

        let mut strings = vec![0];
        let mut intern = |text: &[u8]| {
            let offset = strings.len();
            strings.extend([text, b"\0"].concat());
            offset
        };
        let mut definitions = Image::default();
        let names = std::iter::once(soname).chain(self.versions.iter().map(Vec::as_slice));
        for (index, name) in names.enumerate() {
            let flags = if index == 0 {
                abi::VER_FLG_BASE.into()
            } else {
                0
            };
            let next = if index == self.versions.len() { 0 } else { 28 };
            let hash = elf::hash::sysv_hash(name) as usize;
            definitions.put::<2>([1, flags, index + 1, 1]).put::<4>([
                hash,
                20,
                next,
                intern(name),
                0,
            ]);
        }
        let (soname, needed) = (intern(soname), intern(&self.path));
        let strings_at = DEFINITIONS + definitions.0.len();
        let size = strings_at + strings.len();

        let mut image = Image(b"\x7fELF\x02\x01\x01\0\0\0\0\0\0\0\0\0".into());
        image
            .put::<2>([abi::ET_DYN.into(), crate::arch::MACHINE.into()])
            .put::<4>([1]);
        image
            .put::<8>([0, HEADER, 0])
            .put::<4>([0])
            .put::<2>([HEADER, SEGMENT, 3, 0, 0, 0]);
        for (kind, start, size, alignment) in [
            (abi::PT_LOAD, 0, size, ANY_PAGE),
            (abi::PT_DYNAMIC, DYNAMIC, SYMBOL - DYNAMIC, 8),
            (abi::PT_GNU_STACK, 0, 0, 16),
        ] {
            image.put::<4>([kind as usize, (abi::PF_R | abi::PF_W) as usize]);
            image.put::<8>([start, start, start, size, size, alignment]);
        }
        for (tag, value) in [
            (abi::DT_NEEDED, needed),
            (abi::DT_SONAME, soname),
            (abi::DT_STRTAB, strings_at),
            (abi::DT_STRSZ, strings.len()),
            (abi::DT_SYMTAB, SYMBOL),
            (abi::DT_SYMENT, DEFINITIONS - SYMBOL),
            (abi::DT_VERSYM, SYMBOL),
            (abi::DT_VERDEF, DEFINITIONS),
            (abi::DT_VERDEFNUM, self.versions.len() + 1),
            (abi::DT_NULL, 0),
        ] {
            image.put::<8>([tag as usize, value]);
        }
        image.put::<8>([0; 3]);
        [image.0, definitions.0, strings].concat()
    }
}

/// Where this process's descriptors are. A debugger would take `/proc/self` for its own.
pub fn folder() -> rustix::io::Result<String> {
    let process = rustix::fs::readlink("/proc/self", Vec::new())?;
    Ok(format!("/proc/{}/fd/", process.to_string_lossy()))
}

#[derive(Default)]
struct Image(Vec<u8>);

impl Image {
    /// Appends little-endian fields of `BYTES` bytes each.
    fn put<const BYTES: usize>(&mut self, fields: impl IntoIterator<Item = usize>) -> &mut Self {
        for field in fields {
            self.0.extend(&field.to_le_bytes()[..BYTES]);
        }
        self
    }
}
