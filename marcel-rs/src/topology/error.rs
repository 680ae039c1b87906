//! Why a description of a machine was refused.

use super::MAX_PUS;
use std::{fmt, io};

/// Why a description of a machine was refused.
#[derive(Debug)]
#[non_exhaustive]
pub enum Error {
    /// The synthetic description is malformed.
    Synthetic,
    /// The XML file cannot be read.
    Unreadable(io::Error),
    /// The file is not an hwloc topology.
    Xml,
    /// The machine has more than [`MAX_PUS`] PUs.
    TooLarge,
    /// The file is in the format of this major version of hwloc, which is later than 2.
    XmlVersion(u32),
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const XML: &str = "expected the path of a file written by `lstopo --of xml`";
        match self {
            Self::Synthetic => f.write_str(
                "expected levels of TYPE:COUNT that end in pu, such as \"pack:2 [numa] core:4 pu:2\"",
            ),
            Self::Unreadable(cause) => write!(f, "{cause}; {XML}"),
            Self::Xml => f.write_str(XML),
            Self::TooLarge => write!(f, "expected a machine of at most {MAX_PUS} PUs"),
            Self::XmlVersion(version) => write!(
                f,
                "the file is in the XML format of hwloc {version}; expected that of hwloc 1 or 2, \
                 as from `lstopo --export-xml-flags v2`"
            ),
        }
    }
}

impl std::error::Error for Error {}
