//! The real programs, and how to run each so that it prints its result.

use crate::python;
use marcel_tests::{Result, Run, built, compile_with, root};
use std::fmt::Write;
use std::path::Path;
use std::{fs, iter};

const OPENBLAS: &str = "/usr/lib/x86_64-linux-gnu/openblas-openmp";

pub struct App {
    pub name: &'static str,
    pub threads_per_cpu: usize,
    /// Builds what is needed, and gives the command for an amount of work.
    pub command: fn(u32) -> Result<Vec<String>>,
    /// The amounts of work for the test and for the benchmark.
    pub work: (u32, u32),
}

pub const APPS: [App; 13] = [
    app("openblas", 1, dgemm, (3, 60)),
    app("openblas-crowded", 4, dgemm, (3, 20)),
    app("fftw", 1, fft, (3, 40)),
    app("imagemagick", 1, imagemagick, (30, 400)),
    app("par2", 1, par2, (4, 32)),
    app("scikit-learn", 1, kmeans, (1, 12)),
    app("sox", 1, sox, (10, 240)),
    app("xtb", 1, xtb, (1, 20)),
    app("gromacs", 1, |steps| gromacs(1, steps), (20, 1000)),
    app("gromacs_ranks", 2, |steps| gromacs(2, steps), (20, 300)),
    app(
        "xgboost_train",
        1,
        |trees| wheel_workload("xgboost_train", trees),
        (10, 400),
    ),
    app(
        "joblib_threads",
        1,
        |trees| wheel_workload("joblib_threads", trees),
        (5, 200),
    ),
    app("numpy_threads", 1, numpy_threads, (5, 200)),
];

const fn app(
    name: &'static str,
    threads_per_cpu: usize,
    command: fn(u32) -> Result<Vec<String>>,
    work: (u32, u32),
) -> App {
    App {
        name,
        threads_per_cpu,
        command,
        work,
    }
}

fn driver(source: &str, flags: &[&str], rounds: u32) -> Result<Vec<String>> {
    let program = compile_with(root().join("tests/apps").join(source), flags)?;
    Ok(vec![program.display().to_string(), rounds.to_string()])
}

fn dgemm(rounds: u32) -> Result<Vec<String>> {
    let flags = [
        "-fopenmp",
        "-I/usr/include/x86_64-linux-gnu/openblas-openmp",
        &format!("-L{OPENBLAS}"),
        &format!("-Wl,-rpath,{OPENBLAS}"),
        "-lopenblas",
    ];
    driver("dgemm.c", &flags, rounds)
}

fn fft(rounds: u32) -> Result<Vec<String>> {
    driver("fft.c", &["-fopenmp", "-lfftw3_omp", "-lfftw3"], rounds)
}

/// ImageMagick uses several threads only on images of thousands of rows.
fn imagemagick(width: u32) -> Result<Vec<String>> {
    let line = format!(
        "convert-im6 rose: -resize {width}x9000! -blur 0x6 -swirl 90 -unsharp 0x3 -format %# info:"
    );
    Ok(line.split(' ').map(String::from).collect())
}

fn par2(mebibytes: u32) -> Result<Vec<String>> {
    let data = built("tests").join(format!("par2-{mebibytes}.data"));
    let mut random = fastrand::Rng::with_seed(1);
    let bytes = iter::repeat_with(|| random.u8(..)).take((mebibytes as usize) << 20);
    fs::create_dir_all(built("tests"))?;
    fs::write(&data, bytes.collect::<Vec<u8>>())?;
    let script =
        r#"cp "$0" data && par2 create -qq -r20 -b500 data >/dev/null && cat *.par2 | cksum"#;
    Ok(shell(script, &data))
}

/// A command that runs `script` with `input` as its `$0`.
fn shell(script: &str, input: &Path) -> Vec<String> {
    ["sh", "-c", script, &input.to_string_lossy()]
        .map(String::from)
        .into()
}

/// Debian's alternatives may prefer another build of OpenBLAS, so this names the OpenMP one.
fn on_openblas() -> String {
    format!(r#"LD_LIBRARY_PATH="${{LD_LIBRARY_PATH:+$LD_LIBRARY_PATH:}}{OPENBLAS}""#)
}

fn sox(seconds: u32) -> Result<Vec<String>> {
    let script = format!(
        "sox -R --multi-threaded -n -r 48000 -c 8 -b 16 $0 synth {seconds} sine 300-3000 \
         sinc 100-5000 rate -v 44100 highpass 50 rate -v 48000 && cksum $0"
    );
    Ok(shell(&script, Path::new("sweep.wav")))
}

/// The gradient of 18 molecules of water on a grid, in a new process each time.
fn xtb(gradients: u32) -> Result<Vec<String>> {
    let mut atoms = String::from("54\n\n");
    for molecule in 0..18 {
        let [x, y, z] = [molecule / 6, molecule / 2 % 3, molecule % 2].map(|n| f64::from(3 * n));
        writeln!(atoms, "O {x} {y} {z}")?;
        for side in [0.757, -0.757] {
            writeln!(atoms, "H {:.3} {:.3} {z}", x + side, y + 0.587)?;
        }
    }
    let input = built("tests/water.xyz");
    fs::create_dir_all(built("tests"))?;
    fs::write(&input, atoms)?;
    let script = format!(
        r#"export OMP_STACKSIZE=256M {}
        for _ in $(seq {gradients}); do xtb "$0" --grad --norestart >log || exit; done
        awk '/TOTAL ENERGY/ {{ printf "%.8f\n", $4 }}' log"#,
        on_openblas()
    );
    Ok(shell(&script, &input))
}

/// A box of water with long-range electrostatics. The ranks are threads, each with its own team.
fn gromacs(ranks: u32, steps: u32) -> Result<Vec<String>> {
    let folder = built("tests/gromacs");
    let input = folder.join("topol.tpr");
    if !input.exists() {
        fs::create_dir_all(&folder)?;
        let topology = "#include \"oplsaa.ff/forcefield.itp\"\n#include \"oplsaa.ff/spce.itp\"\n\
                        [ system ]\nwater\n[ molecules ]\n";
        let settings =
            "dt=0.001 coulombtype=PME rcoulomb=0.9 rvdw=0.9 gen-vel=yes gen-seed=1 nstlog=0 ";
        fs::write(folder.join("topol.top"), topology)?;
        fs::write(folder.join("grompp.mdp"), settings.replace(' ', "\n"))?;
        for step in [
            "solvate -cs spc216.gro -box 3 -p -o conf.gro",
            "grompp -maxwarn 5",
        ] {
            Run::tool("gmx")
                .args(step.split(' '))
                .within(&folder)
                .succeed()?;
        }
    }
    let script = format!(
        r#"gmx mdrun -s "$0" -nsteps {steps} -reprod -ntmpi {ranks} -ntomp $OMP_NUM_THREADS >log &&
        cksum confout.gro"#
    );
    Ok(shell(&script, &input))
}

fn wheel_workload(name: &str, amount: u32) -> Result<Vec<String>> {
    python::command("workloads.py", &[name, &amount.to_string()])
}

/// Debian's NumPy, since PyPI's carries an OpenBLAS that does not use OpenMP.
fn numpy_threads(products: u32) -> Result<Vec<String>> {
    let script = format!(
        r#"{} /usr/bin/python3 "$0" numpy_threads {products}"#,
        on_openblas()
    );
    Ok(shell(&script, &root().join("tests/apps/workloads.py")))
}

pub fn kmeans(rounds: u32) -> Result<Vec<String>> {
    python::command("kmeans.py", &[&rounds.to_string()])
}
