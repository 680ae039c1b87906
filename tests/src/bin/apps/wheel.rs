//! Marcel's own wheel, among those of others.

use crate::{python, same_result};
use marcel_tests::{Result, Run, built, root, setting};
use std::fs;

/// Five wheels must give their usual results, `REPEATS` (20) times over.
pub fn serves_others() -> Result {
    let command = python::command("wheels.py", &[])?;
    let python = || {
        let run = Run::tool(&command[0]).env("OMP_NUM_THREADS", "2");
        run.env("PYTHONDONTWRITEBYTECODE", "1").timeout(300)
    };
    let mut files = fs::read_dir(built("dist"))?
        .flatten()
        .map(|entry| entry.path());
    let wheel = files.find(|file| file.extension().is_some_and(|ending| ending == "whl"));
    let pip = python().args(["-m", "pip", "install", "--force-reinstall"]);
    pip.arg(wheel.ok_or("there is no wheel: run make wheel")?)
        .succeed()?;

    let usual = python().arg(&command[1]).succeed()?;
    for repeat in 0..setting("REPEATS", 20)? {
        let mut run = python().args(["-m", "marcel_openmp", &command[1], "marcel"]);
        if repeat % 2 == 1 {
            run = run.env("OMP_MAX_ACTIVE_LEVELS", "4");
        }
        same_result(&usual, &run.succeed()?)?;
    }
    Ok(())
}

/// pip builds the last commit from its git URL.
pub fn installs_from_git() -> Result {
    let venv = tempfile::tempdir()?;
    Run::tool("python3")
        .args(["-m", "venv"])
        .arg(venv.path())
        .timeout(300)
        .succeed()?;
    let python = || Run::tool(venv.path().join("bin/python"));
    let url = format!("git+file://{}", root().display());
    python()
        .args(["-m", "pip", "install", &url])
        .timeout(3000)
        .succeed()?;
    let program = "import marcel_openmp; assert marcel_openmp.info().library";
    python()
        .args(["-m", "marcel_openmp", "-c", program])
        .succeed_quietly()
        .map(drop)
}
