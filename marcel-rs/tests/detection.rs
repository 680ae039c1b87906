//! Detection as a whole process sees it. It has no harness, because what counts is the main
//! thread's mask at first use: each case runs this program again.

use marcel::topology::{
    caller_processors, machine, note_inherited_mask, usable_nodes, usable_processors,
};
use std::process::Command;
use std::{env, fs, thread};

const UNEVEN: &str = r#"<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE topology SYSTEM "hwloc2.dtd">
<topology version="2.0">
<object type="Machine" os_index="0" cpuset="0x13" complete_cpuset="0x13" nodeset="0x1" complete_nodeset="0x1">
<object type="NUMANode" os_index="0" cpuset="0x13" complete_cpuset="0x13" nodeset="0x1" complete_nodeset="0x1"/>
<object type="Package" os_index="0" cpuset="0x3" complete_cpuset="0x3" nodeset="0x1" complete_nodeset="0x1">
<object type="PU" os_index="0" cpuset="0x1" complete_cpuset="0x1" nodeset="0x1" complete_nodeset="0x1"/>
<object type="PU" os_index="1" cpuset="0x2" complete_cpuset="0x2" nodeset="0x1" complete_nodeset="0x1"/>
</object>
<object type="PU" os_index="4" cpuset="0x10" complete_cpuset="0x10" nodeset="0x1" complete_nodeset="0x1"/>
</object>
</topology>
"#;

fn pin_to(cpu: usize) {
    let mut mask = vec![0u64; cpu / 64 + 1];
    mask[cpu / 64] = 1 << (cpu % 64);
    // SAFETY: the mask has the stated size.
    let status = unsafe { libc::sched_setaffinity(0, mask.len() * 8, mask.as_ptr().cast()) };
    assert_eq!(status, 0);
}

/// Prints whether the machine is described, and its CPUs.
fn report(mode: &str, cpu: usize) {
    let machine = match mode {
        "plain" => machine(),
        "locate" => return print!("{}", marcel::memory::node_of(&cpu).is_some()),
        "pinned" => {
            pin_to(cpu);
            machine()
        }
        "pinned after loading" => {
            note_inherited_mask();
            pin_to(cpu);
            assert_eq!(caller_processors(), 1);
            machine()
        }
        _ => {
            let from_pinned_thread = thread::spawn(move || {
                pin_to(cpu);
                machine()
            });
            from_pinned_thread.join().unwrap()
        }
    };
    assert_eq!(usable_processors(), machine.pu_count());
    assert_eq!(usable_nodes(), machine.node_count());
    let mut cpus: Vec<_> = (0..machine.pu_count())
        .map(|pu| machine.pu(pu).os_index())
        .collect();
    cpus.sort_unstable();
    print!("{} {cpus:?}", machine.is_described());
}

fn run(mode: &str, cpu: usize, settings: &[(&str, &str)]) -> (String, String) {
    let mut command = Command::new(env::current_exe().unwrap());
    command.args(["report", mode, &cpu.to_string()]);
    command
        .env_remove("HWLOC_SYNTHETIC")
        .env_remove("HWLOC_XMLFILE")
        .env_remove("HWLOC_THISSYSTEM");
    let output = command.envs(settings.iter().copied()).output().unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert!(output.status.success(), "{err}");
    (out, err)
}

fn main() {
    let arguments: Vec<String> = env::args().collect();
    if let [_, verb, mode, cpu] = &arguments[..]
        && verb == "report"
    {
        return report(mode, cpu.parse().unwrap());
    }
    let cpu = *machine().allowed_cpus().last().unwrap();
    let quiet = |out: &str| (out.to_owned(), String::new());
    let (real, _) = run("plain", cpu, &[]);
    assert!(real.starts_with("false ["));
    assert_eq!(run("pinned", cpu, &[]), quiet(&format!("false [{cpu}]")));
    assert_eq!(
        run("threaded", cpu, &[]),
        quiet(&real),
        "only the main thread's mask counts"
    );
    assert_eq!(run("pinned after loading", cpu, &[]), quiet(&real));

    let file = concat!(env!("CARGO_TARGET_TMPDIR"), "/uneven.xml");
    let windows = format!("\u{feff}{}", UNEVEN.replace('\n', "\r\n"));
    let wide = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [wide, windows.into_bytes()] {
        fs::write(file, bytes).unwrap();
        assert_eq!(
            run("plain", cpu, &[("HWLOC_XMLFILE", file)]),
            quiet("true [0, 1, 4]")
        );
    }
    fs::write(file, UNEVEN.replace("\"2.0\"", "\"3.0\"")).unwrap();
    let (out, err) = run("plain", cpu, &[("HWLOC_XMLFILE", file)]);
    assert!(out == real && err.contains("format of hwloc 3"), "{err}");

    fs::write(file, UNEVEN).unwrap();
    let launched = [("HWLOC_XMLFILE", file), ("HWLOC_THISSYSTEM", "1")];
    assert_eq!(run("locate", cpu, &launched[..1]).0, "false");
    assert_eq!(run("locate", cpu, &launched), run("locate", cpu, &[]));
    assert!(run("plain", cpu, &launched).0.starts_with("false ["));
    assert_eq!(
        run("pinned", cpu, &launched),
        quiet(&format!("false [{cpu}]"))
    );
    for mode in ["plain", "threaded"] {
        assert_eq!(
            run(mode, cpu, &[("HWLOC_SYNTHETIC", "core:3 pu:1\r")]),
            quiet("true [0, 1, 2]")
        );
        assert_eq!(
            run(mode, cpu, &[("HWLOC_XMLFILE", file)]),
            quiet("true [0, 1, 4]")
        );
        assert_eq!(
            run(mode, cpu, &[("HWLOC_SYNTHETIC", ""), ("HWLOC_XMLFILE", "")]),
            quiet(&real)
        );
        let manifest = concat!(env!("CARGO_MANIFEST_DIR"), "/Cargo.toml");
        for (variable, value) in [
            ("HWLOC_SYNTHETIC", "two sockets"),
            ("HWLOC_SYNTHETIC", "pack:99999 core:99999 pu:1"),
            ("HWLOC_XMLFILE", "absent.xml"),
            ("HWLOC_XMLFILE", manifest),
        ] {
            let (out, err) = run(mode, cpu, &[(variable, value)]);
            assert_eq!((out, err.lines().count()), (real.clone(), 1), "{err}");
            assert!(
                [variable, value, "expected"]
                    .iter()
                    .all(|part| err.contains(part)),
                "{err}"
            );
        }
    }
    println!("detection: ok");
}
