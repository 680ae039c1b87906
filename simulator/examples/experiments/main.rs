//! The sweeps behind `make experiments`. They write CSV and SVG files, and print the tables of
//! docs/experiments.md.

mod figure;
mod measured;
mod simulated;

use std::process::ExitCode;
use std::{env, fs};

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

const FOLDER: &str = "build/experiments";

/// The numbers of outer threads and of inner threads to sweep.
fn grid(quick: bool) -> (&'static [usize], &'static [usize]) {
    if quick {
        (&[1, 4, 16], &[1, 4])
    } else {
        (&[1, 2, 4, 8, 16], &[1, 2, 4, 8])
    }
}

fn run() -> Result {
    let arguments: Vec<String> = env::args().skip(1).collect();
    let [part, class, size] = &arguments[..] else {
        return Err("usage: make experiments [ONLY=PART] [CLASS=CLASS] [QUICK=1]".into());
    };
    if !["all", "simulated", "measured", "prediction"].contains(&part.as_str()) {
        return Err(format!("ONLY={part}: expected simulated, measured or prediction").into());
    }
    if !["W", "A", "B", "C"]
        .iter()
        .any(|known| known.eq_ignore_ascii_case(class))
    {
        return Err(
            format!("CLASS={class}: expected W, A, B or C, which have 16 zones or more").into(),
        );
    }
    let (chosen, quick) = (|name: &str| part == name || part == "all", size == "quick");
    fs::create_dir_all(FOLDER)?;
    if chosen("simulated") {
        simulated::bt_mz(quick)?;
        simulated::tasks(quick)?;
    }
    if chosen("measured") {
        measured::sweep(class, quick)?;
    }
    if chosen("prediction") {
        measured::prediction(class, quick)?;
    }
    Ok(())
}

fn main() -> ExitCode {
    match run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("experiments: {error}");
            ExitCode::FAILURE
        }
    }
}
