//! Marcel's own wheel, among those of others.

use crate::same_result;
use marcel_tests::{Result, Run, built, root, setting};
use std::ffi::OsStr;
use std::fs;
use std::path::PathBuf;
use tempfile::TempDir;

/// A new environment, outside the checkout.
struct Environment(TempDir);

impl Environment {
    /// `packages` are arguments of `pip install`.
    fn with(packages: &[&OsStr]) -> Result<Self> {
        let environment = Self(tempfile::tempdir()?);
        let create = Run::tool("python3").args(["-m", "venv"]);
        create.arg(environment.0.path()).timeout(300).succeed()?;
        let pip = environment
            .python()
            .args(["-m", "pip", "install", "--no-compile"]);
        pip.args(packages).timeout(3000).succeed()?;
        Ok(environment)
    }

    fn python(&self) -> Run {
        Run::tool(self.0.path().join("bin/python"))
            .within(self.0.path())
            .env("OMP_NUM_THREADS", "2")
            .env("PYTHONPYCACHEPREFIX", self.0.path().join("compiled"))
            .timeout(300)
    }
}

fn wheel() -> Result<PathBuf> {
    let mut files = fs::read_dir(built("dist"))?
        .flatten()
        .map(|entry| entry.path());
    let wheel = files.find(|file| file.extension().is_some_and(|ending| ending == "whl"));
    Ok(wheel.ok_or("there is no wheel: run make wheel")?)
}

/// Five wheels must give their usual results, `REPEATS` (20) times over.
pub fn serves_others() -> Result {
    let [requirements, script] =
        ["requirements.txt", "wheels.py"].map(|name| root().join("tests/apps").join(name));
    let environment = Environment::with(&[
        wheel()?.as_ref(),
        "--requirement".as_ref(),
        requirements.as_ref(),
    ])?;
    let usual = environment.python().arg(&script).succeed()?;
    for repeat in 0..setting("REPEATS", 20)? {
        let mut run = environment.python().args(["-m", "marcel_openmp"]);
        if repeat % 2 == 1 {
            run = run.env("OMP_MAX_ACTIVE_LEVELS", "4");
        }
        same_result(&usual, &run.arg(&script).arg("marcel").succeed()?)?;
    }
    Ok(())
}

/// PyTorch must give its usual results, by either way to Marcel. It takes 6 GB with its CUDA libraries.
pub fn serves_pytorch() -> Result {
    let environment = Environment::with(&[
        wheel()?.as_ref(),
        "torch".as_ref(),
        "numpy".as_ref(),
        "threadpoolctl".as_ref(),
    ])?;
    let script = root().join("tests/apps/pytorch.py");
    let usual = environment.python().arg(&script).succeed()?;
    for start in [&[][..], &["-m", "marcel_openmp"]] {
        let run = environment.python().args(start).arg(&script).arg("marcel");
        same_result(&usual, &run.succeed()?)?;
    }
    Ok(())
}

/// pip builds the last commit from its git URL.
pub fn installs_from_git() -> Result {
    let url = format!("git+file://{}", root().display());
    let environment = Environment::with(&[url.as_ref()])?;
    let program = "import marcel_openmp; assert marcel_openmp.info().library";
    let run = environment
        .python()
        .args(["-m", "marcel_openmp", "-c", program]);
    run.succeed_quietly()?;
    let command = Run::tool(environment.0.path().join("bin/marcel"));
    command.args(["run", "true"]).succeed_quietly().map(drop)
}
