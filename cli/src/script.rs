//! What the first line of a script says about whether it can start. The messages of the kernel and of
//! interpreters seldom name these causes.

use std::io::Read;
use std::path::Path;

use crate::program::locate;

/// The longest `#!` line that the kernel reads.
const SHEBANG_BYTES: u64 = 256;
const CRLF: &str = "its lines end in CRLF, as on Windows; convert it with dos2unix";
const CR: &str = "its lines end in CR alone; convert it with mac2unix";
const MARK: &str = "a byte-order mark hides its #! line, so sh reads it; convert it with dos2unix";

pub enum Fault {
    Fatal(String),
    /// Some interpreters cope, as perl does with a carriage return after an option.
    Possible(&'static str),
}

pub struct FirstLine(String);

fn missing(interpreter: &str) -> String {
    format!("its interpreter {interpreter} is missing")
}

impl FirstLine {
    /// `None` if the file is not text.
    pub fn read(file: impl Read) -> Option<Self> {
        let mut start = Vec::new();
        file.take(SHEBANG_BYTES).read_to_end(&mut start).ok()?;
        let line = start.split_inclusive(|&byte| byte == b'\n').next()?;
        (!line.contains(&0)).then(|| Self(String::from_utf8_lossy(line).into()))
    }

    /// The interpreter and its arguments.
    fn words(&self) -> Vec<&str> {
        let command = self.0.strip_prefix("#!").unwrap_or_default();
        let words = command.split([' ', '\t', '\n']);
        words.filter(|word| !word.is_empty()).collect()
    }

    /// The file that will be looked for, by the kernel or by `env`.
    fn interpreter(&self) -> Option<&str> {
        match self.words()[..] {
            [env, name] if env.ends_with("/env") && !name.starts_with('-') => Some(name),
            ref words => words.first().copied(),
        }
    }

    pub fn fault(&self) -> Option<Fault> {
        let interpreter = self.interpreter();
        if self.0.contains('\r') {
            let reason = if self.0.ends_with("\r\n") { CRLF } else { CR };
            return Some(match interpreter {
                Some(name) if name.contains('\r') => Fault::Fatal(reason.into()),
                _ => Fault::Possible(reason),
            });
        }
        if self.0.starts_with("\u{feff}#!") {
            return Some(Fault::Possible(MARK));
        }
        // With no PATH, `env` looks in folders of its own.
        let is_missing = |name: &&str| {
            name.is_ascii()
                && std::env::var_os("PATH").is_some()
                && locate(Path::new(name)).is_none()
        };
        let name = interpreter.filter(|name| Some(name) != self.words().first());
        name.filter(is_missing)
            .map(|name| Fault::Fatal(missing(name)))
    }

    /// Why the kernel found no file to run.
    pub fn not_found(&self) -> Option<String> {
        self.words().first().copied().map(missing)
    }
}
