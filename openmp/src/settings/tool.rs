//! The variables that choose an OMPT tool.

use super::reader::Reader;
use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

/// Where the search for a tool is logged.
pub(crate) enum Log {
    Stdout,
    Stderr,
    File(PathBuf),
}

pub(crate) struct Tool {
    pub(crate) is_enabled: bool,
    libraries: Vec<u8>,
    pub(crate) log: Option<Log>,
}

impl Tool {
    pub(super) fn read(env: &mut Reader) -> Self {
        let log = env.raw("OMP_TOOL_VERBOSE_INIT").unwrap_or_default();
        Self {
            is_enabled: env
                .keyword("OMP_TOOL", &[("enabled", true), ("disabled", false)])
                .unwrap_or(true),
            libraries: env.raw("OMP_TOOL_LIBRARIES").unwrap_or_default(),
            log: match &log.trim_ascii().to_ascii_lowercase()[..] {
                b"" | b"disabled" => None,
                b"stdout" => Some(Log::Stdout),
                b"stderr" => Some(Log::Stderr),
                _ => Some(Log::File(OsString::from_vec(log).into())),
            },
        }
    }

    pub(crate) fn libraries(&self) -> impl Iterator<Item = &[u8]> {
        (self.libraries.split(|&byte| byte == b':')).filter(|path| !path.is_empty())
    }

    /// As `OMP_DISPLAY_ENV` shows them.
    pub(super) fn lines(&self) -> [(&'static str, String); 3] {
        let log = match &self.log {
            None => "disabled".into(),
            Some(Log::Stdout) => "stdout".into(),
            Some(Log::Stderr) => "stderr".into(),
            Some(Log::File(path)) => path.display().to_string(),
        };
        [
            (
                "OMP_TOOL",
                if self.is_enabled {
                    "enabled"
                } else {
                    "disabled"
                }
                .into(),
            ),
            (
                "OMP_TOOL_LIBRARIES",
                String::from_utf8_lossy(&self.libraries).into_owned(),
            ),
            ("OMP_TOOL_VERBOSE_INIT", log),
        ]
    }
}
