//! The real programs, and how to run each so that it prints its result.

use marcel_tests::{Result, Run, built, compile_with, root};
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

pub const APPS: [App; 6] = [
    app("openblas", 1, dgemm, (3, 60)),
    app("openblas-crowded", 4, dgemm, (3, 20)),
    app("fftw", 1, fft, (3, 40)),
    app("imagemagick", 1, imagemagick, (30, 400)),
    app("par2", 1, par2, (4, 32)),
    app("scikit-learn", 1, kmeans, (1, 12)),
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
    Ok(["sh", "-c", script, &data.to_string_lossy()]
        .map(String::from)
        .into())
}

/// Installs the wheel, with its renamed copy of libgomp, on first use.
pub fn kmeans(rounds: u32) -> Result<Vec<String>> {
    let (venv, apps) = (built("apps-venv"), root().join("tests/apps"));
    let (python, installed) = (venv.join("bin/python"), venv.join("installed"));
    if !installed.exists() {
        println!("installing scikit-learn from PyPI into {}", venv.display());
        Run::tool("python3")
            .args(["-m", "venv"])
            .arg(&venv)
            .timeout(300)
            .succeed()?;
        let pip = Run::tool(&python).args(["-m", "pip", "install", "--requirement"]);
        pip.arg(apps.join("requirements.txt"))
            .timeout(900)
            .succeed()?;
        fs::write(installed, "")?;
    }
    let files = [python, apps.join("kmeans.py")].map(|path| path.display().to_string());
    Ok(files.into_iter().chain([rounds.to_string()]).collect())
}
