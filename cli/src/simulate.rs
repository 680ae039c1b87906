//! `marcel simulate`.

use anyhow::Result;
use clap::Args;
use marcel_simulator::{Outcome, Platform, Settings, Workload, simulate};
use serde_json::json;

/// Simulate a workload under one of Marcel's policies, on a machine that is only described
///
/// The policy is the code that the runtime uses; threads and clocks are replaced by a model of
/// cost. The same flags always give the same figures.
#[derive(Args)]
pub struct Simulate {
    /// opteron16, uv192, host, an hwloc XML file, or a description such as "pack:4 [numa] pu:8"
    #[arg(short, long, default_value = "opteron16")]
    machine: String,
    /// bt-mz:CLASS (S, W, A, B or C), cholesky[:SIZE[:TILE]] or qr[:SIZE[:TILE]]
    #[arg(short, long, default_value = "bt-mz:A")]
    workload: String,
    /// For BT-MZ, a thread policy such as spread (the default) or self, or kernel for kernel
    /// threads; for a task graph, a task policy such as sRand,pLoc,strict
    #[arg(short, long, value_name = "POLICY")]
    scheduler: Option<String>,
    /// Make every remote access this many times slower than a local one
    #[arg(long, value_name = "RATIO")]
    numa_factor: Option<f64>,
    /// Print the results as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    teams: Teams,
}

#[derive(Args)]
#[command(next_help_heading = "For BT-MZ")]
struct Teams {
    /// Outer threads [default: one for each zone, up to 16]
    #[arg(long, value_name = "N")]
    outer: Option<usize>,
    /// Threads in each inner team [default: 4]
    #[arg(long, value_name = "N")]
    inner: Option<usize>,
    /// Threshold of load above which a bubble is exploded [default: 1]
    #[arg(long, value_name = "RATIO", value_parser = marcel_schedulers::parse_explode)]
    explode: Option<f64>,
    /// Keep the policy's placement: idle workers do not steal
    #[arg(long)]
    no_steal: bool,
    /// The outer threads do not give their loads
    #[arg(long)]
    no_load_hints: bool,
}

impl Simulate {
    pub fn run(self) -> Result<()> {
        let mut platform: Platform = self.machine.parse()?;
        if let Some(factor) = self.numa_factor {
            platform = platform.with_numa_factor(factor)?;
        }
        let workload: Workload = self.workload.parse()?;
        let outcome = simulate(&platform, &workload, &self.settings())?;
        let (machine, pus) = (self.machine.trim(), platform.machine().pu_count());
        crate::print(&if self.json {
            as_json(machine, pus, &workload, &outcome)
        } else {
            as_text(machine, pus, &workload, &outcome)
        })
    }

    fn settings(&self) -> Settings {
        let (teams, mut settings) = (&self.teams, Settings::default());
        settings.scheduler.clone_from(&self.scheduler);
        (settings.outer, settings.inner) = (teams.outer, teams.inner);
        settings.explode = teams.explode.unwrap_or(settings.explode);
        (settings.steal, settings.load_hints) = (!teams.no_steal, !teams.no_load_hints);
        settings
    }
}

fn as_json(machine: &str, pus: usize, workload: &Workload, outcome: &Outcome) -> String {
    let (outer, inner) = outcome.threads.unzip();
    let fields = json!({
        "simulated": true,
        "machine": machine,
        "pus": pus,
        "workload": workload.to_string(),
        "outer": outer,
        "inner": inner,
        "scheduler": outcome.scheduler,
        "seconds": outcome.seconds,
        "speedup": outcome.speedup,
        "imbalance": outcome.imbalance,
        "remote_fraction": outcome.remote_fraction,
        "explosions": outcome.explosions,
    });
    format!("{fields:#}\n")
}

fn as_text(machine: &str, pus: usize, workload: &Workload, outcome: &Outcome) -> String {
    let Outcome {
        scheduler,
        seconds,
        speedup,
        imbalance,
        explosions,
        ..
    } = outcome;
    let shape = |(outer, inner)| format!(" at {outer}×{inner}");
    let threads = outcome.threads.map(shape).unwrap_or_default();
    let remote = 100.0 * outcome.remote_fraction;
    format!(
        "Simulated: {workload}{threads} on {machine} under {scheduler}\n\n\
         Time:           {seconds:.3} s\n\
         Speed-up:       {speedup:.2} of at most {pus}\n\
         Imbalance:      {imbalance:.2} (the busiest PU over the mean)\n\
         Remote memory:  {remote:.1}% of the bytes\n\
         Explosions:     {explosions}\n"
    )
}
