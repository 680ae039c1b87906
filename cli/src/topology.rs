//! `marcel topology`.

use std::fmt;

use anyhow::Result;
use clap::Args;
use marcel::topology::{Kind, Machine, RunqueueId};

/// Draw the tree of runqueues, and say which affinity mask and CPU quota limit it
///
/// Each line is one runqueue. Levels of the machine that would add no choice are merged.
#[derive(Args)]
pub struct Topology {
    #[command(flatten)]
    machine: crate::settings::Machine,
}

impl Topology {
    pub fn run(self) -> Result<()> {
        let machine = self.machine.load()?.unwrap_or_else(Machine::detect);
        crate::print(&Drawing(&machine).to_string())
    }
}

struct Drawing<'a>(&'a Machine);

impl Drawing<'_> {
    fn tree(&self, f: &mut fmt::Formatter, runqueue: RunqueueId, indent: &str) -> fmt::Result {
        let machine = self.0;
        let pus = machine.pus(runqueue);
        let first = machine.pu(pus.start);
        let label = |kind: &Kind| match kind {
            Kind::Node => format!("node {}", machine.node_os_index(first.node())),
            Kind::Package => format!("package {}", first.package()),
            Kind::Core => format!("core {}", first.core()),
            Kind::Pu => format!("PU {}", pus.start),
            other => other.to_string(),
        };
        let labels: Vec<_> = machine.kinds(runqueue).iter().map(label).collect();
        let cpus = pus.clone().map(|pu| machine.pu(pu).os_index());
        writeln!(f, "{}  ({})", labels.join(" + "), cpu_list(cpus.collect()))?;

        let children = machine.children(runqueue);
        for (index, &child) in children.iter().enumerate() {
            let last = index + 1 == children.len();
            let (branch, trunk) = if last {
                ("└─ ", "   ")
            } else {
                ("├─ ", "│  ")
            };
            write!(f, "{indent}{branch}")?;
            self.tree(f, child, &format!("{indent}{trunk}"))?;
        }
        Ok(())
    }
}

impl fmt::Display for Drawing<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (machine, limits) = (self.0, self.0.limits());
        let (workers, total) = (machine.pu_count(), limits.total_pus);
        self.tree(f, machine.root(), "")?;
        writeln!(
            f,
            "\nWorkers:        {workers}, for {total} PU{}",
            if total == 1 { "" } else { "s" }
        )?;
        writeln!(f, "NUMA nodes:     {}", machine.node_count())?;
        if let Some(description) = &limits.description {
            return writeln!(
                f,
                "Described by:   {description} (no mask or quota applies, and nothing is bound)"
            );
        }
        let effect = |before: usize, after: usize| match before.saturating_sub(after) {
            0 => "no limit".into(),
            _ => format!("leaves {after} of {before} PUs"),
        };
        let allowed = limits.mask.len().min(total);
        writeln!(
            f,
            "Affinity mask:  {}: {}",
            cpu_list(limits.mask.clone()),
            effect(total, allowed)
        )?;
        match &limits.quota {
            None => writeln!(f, "CPU quota:      none"),
            Some(quota) => {
                let (cpus, file) = (quota.cpus, quota.file.display());
                writeln!(
                    f,
                    "CPU quota:      {cpus} CPUs, from {file}: {}",
                    effect(allowed, workers)
                )
            }
        }
    }
}

/// The kernel's CPU numbers as taskset writes them, such as `CPUs 0-3,8`.
fn cpu_list(mut cpus: Vec<usize>) -> String {
    cpus.sort_unstable();
    let range = |run: &[usize]| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    };
    let ranges: Vec<_> = cpus.chunk_by(|a, b| a + 1 == *b).map(range).collect();
    format!(
        "CPU{} {}",
        if cpus.len() == 1 { "" } else { "s" },
        ranges.join(",")
    )
}
