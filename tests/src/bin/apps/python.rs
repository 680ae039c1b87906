//! The environment in which the Python programs run.

use marcel_tests::{Result, Run, built, root};
use std::fs;

/// The command for a script of `tests/apps`. Installs the wheels that it needs on first use.
pub fn command(script: &str, arguments: &[&str]) -> Result<Vec<String>> {
    let (venv, apps) = (built("apps-venv"), root().join("tests/apps"));
    let (python, installed) = (venv.join("bin/python"), venv.join("installed"));
    let requirements = apps.join("requirements.txt");
    if fs::read(&installed).ok() != Some(fs::read(&requirements)?) {
        println!(
            "installing {} into {}",
            requirements.display(),
            venv.display()
        );
        let create = Run::tool("python3").args(["-m", "venv"]).arg(&venv);
        create.timeout(300).succeed()?;
        let pip = Run::tool(&python).args(["-m", "pip", "install", "--requirement"]);
        pip.arg(&requirements).timeout(900).succeed()?;
        fs::copy(requirements, installed)?;
    }
    let files = [python, apps.join(script)].map(|path| path.display().to_string());
    Ok(files
        .into_iter()
        .chain(arguments.iter().map(|&word| word.into()))
        .collect())
}
