//! `marcel report`.

mod bubbles;
mod page;
mod regions;
#[cfg(test)]
mod tests;
mod trace;

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::Args;

use trace::Trace;

/// Turn a trace into one self-contained HTML page
///
/// The page shows a timeline for each PU coloured by bubble, the bubble tree on the machine tree,
/// the regions, load against hints, and idle time. Record the trace with `marcel run --trace FILE`.
#[derive(Args)]
pub struct Report {
    /// The trace
    file: PathBuf,
    /// Where to write the page [default: the trace's name, ending in .html]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

impl Report {
    pub fn run(self) -> Result<()> {
        let name = self.file.display();
        let bytes = std::fs::read(&self.file).with_context(|| format!("cannot read {name}"))?;
        let mut trace = Trace::parse(&bytes).with_context(|| name.to_string())?;
        regions::name_bubbles(&mut trace);
        let output = self
            .output
            .unwrap_or_else(|| self.file.with_extension("html"));
        let identity = |path: &Path| path.metadata().ok().map(|file| (file.dev(), file.ino()));
        ensure!(
            identity(&output) != identity(&self.file),
            "the page would overwrite the trace {name}; name another file with --output"
        );
        std::fs::write(&output, page::render(&trace)?)
            .with_context(|| format!("cannot write {}", output.display()))?;
        if let Some(warning) = trace.metadata.incompleteness() {
            crate::notice(warning);
        }
        crate::notice(format_args!("wrote {}", output.display()));
        Ok(())
    }
}
