//! Seeded tests of the parsers. GCC's own library is the reference for valid values.

use super::*;
use fastrand::Rng;
use place_list::resolve;
use std::process::Command;

type Environment = Vec<(&'static str, String)>;

fn read(environment: &[(&str, String)]) -> (Settings, Vec<String>) {
    let lookup = |name: &str| {
        environment
            .iter()
            .find(|(key, _)| *key == name)
            .map(|(_, value)| value.clone().into_bytes())
    };
    let mut reader = Reader::new(&lookup);
    let variables = environment.iter().map(|(name, _)| name.to_string());
    (
        Settings::read_all(variables, &mut reader),
        reader.complaints,
    )
}

fn displayed(settings: &Settings) -> String {
    display::text(settings, &resolve(settings, drop), false)
}

/// Writes valid values as people type them.
struct Typist(Rng);

impl Typist {
    fn pick(&mut self, choices: &[&str]) -> String {
        choices[self.0.usize(..choices.len())].into()
    }

    fn word(&mut self, choices: &[&str]) -> String {
        let word: String = self
            .pick(choices)
            .chars()
            .map(|c| {
                if self.0.bool() {
                    c.to_ascii_uppercase()
                } else {
                    c
                }
            })
            .collect();
        self.spaced(word)
    }

    fn spaced(&mut self, text: String) -> String {
        self.pick(&["", "", " ", "\t"]) + &text + &self.pick(&["", "", " ", "\r"])
    }

    fn number(&mut self, range: std::ops::Range<u64>) -> String {
        let number = self.pick(&["", "", "+", "0"]) + &self.0.u64(range).to_string();
        self.spaced(number)
    }

    fn list(&mut self, mut item: impl FnMut(&mut Self) -> String) -> String {
        (0..self.0.usize(1..4))
            .map(|_| item(self))
            .collect::<Vec<_>>()
            .join(",")
    }

    fn maybe(&mut self, item: impl FnOnce(&mut Self) -> String) -> String {
        if self.0.bool() {
            item(self)
        } else {
            String::new()
        }
    }

    /// `[:length[:stride]]`, which moves a CPU by at most 6.
    fn interval(&mut self) -> String {
        self.maybe(|t| {
            format!(
                ":{}{}",
                t.number(1..4),
                t.maybe(|t| format!(":{}", t.number(0..4)))
            )
        })
    }

    fn places(&mut self) -> String {
        match self.0.u8(..6) {
            0 => {
                self.word(&["threads", "cores", "sockets"])
                    + &self.maybe(|t| format!("({})", t.number(1..4)))
            }
            1 => self.pick(&["{3,2}:3:-1,!{1,2}", "{0:4,!2},1:2:-1", "0,1,!0", "{1:2:-1}"]),
            _ => self.list(|t| {
                format!(
                    "{{{}}}{}",
                    t.list(|t| t.number(0..4) + &t.interval()),
                    t.interval()
                )
            }),
        }
    }

    fn environment(&mut self) -> Environment {
        let boolean = |t: &mut Self| t.word(&["true", "false"]);
        let size = |t: &mut Self| t.number(20_000..30_000) + &t.word(&["", "b", "k", "m", "g"]);
        let modifier = self.maybe(|t| t.word(&["monotonic", "nonmonotonic"]) + ":");
        let schedule = modifier
            + &self.word(&["static", "dynamic", "guided", "auto"])
            + &self.maybe(|t| format!(",{}", t.number(0..4)));
        let binds = if self.0.bool() {
            boolean(self)
        } else {
            self.list(|t| t.word(&["master", "primary", "close", "spread"]))
        };
        let mut environment = vec![
            ("OMP_NUM_THREADS", self.list(|t| t.number(1..300))),
            ("OMP_SCHEDULE", schedule),
            ("OMP_PROC_BIND", binds),
            ("OMP_PLACES", self.places()),
            ("OMP_DYNAMIC", boolean(self)),
            ("OMP_NESTED", boolean(self)),
            ("OMP_CANCELLATION", boolean(self)),
            ("OMP_DISPLAY_AFFINITY", boolean(self)),
            ("OMP_MAX_ACTIVE_LEVELS", self.number(0..400)),
            ("OMP_THREAD_LIMIT", self.number(1..1 << 32)),
            ("OMP_DEFAULT_DEVICE", self.number(0..9)),
            ("OMP_MAX_TASK_PRIORITY", self.number(0..1 << 31)),
            ("OMP_NUM_TEAMS", self.number(1..99)),
            ("OMP_TEAMS_THREAD_LIMIT", self.number(1..99)),
            ("OMP_STACKSIZE", size(self)),
            ("GOMP_STACKSIZE", size(self)),
            ("OMP_WAIT_POLICY", self.word(&["active", "passive"])),
            (
                "OMP_TARGET_OFFLOAD",
                self.word(&["default", "mandatory", "disabled"]),
            ),
            (
                "OMP_ALLOCATOR",
                self.word(&[
                    "omp_default_mem_alloc",
                    "omp_low_lat_mem_alloc",
                    "omp_pteam_mem_alloc",
                ]),
            ),
            (
                "OMP_AFFINITY_FORMAT",
                self.pick(&["", " %0.4n of %N ", "%{host}: %%%.9A"]),
            ),
        ];
        environment.retain(|_| self.0.bool());
        if environment.iter().all(|(name, _)| *name != "OMP_PLACES") && self.0.bool() {
            environment.push((
                "GOMP_CPU_AFFINITY",
                self.list(|t| t.word(&["0", "1 0", "0x1", "0-3", "1-9:2", "1- 9: 2", "010"])),
            ));
        }
        // Two defaults are not those of GCC 12: the device under mandatory offloading, which later
        // versions changed, and the places of a policy without any.
        let has = |name| environment.iter().any(|it| it.0 == name);
        let needs_device = has("OMP_TARGET_OFFLOAD") && !has("OMP_DEFAULT_DEVICE");
        let needs_places = has("OMP_PROC_BIND") && !has("OMP_PLACES") && !has("GOMP_CPU_AFFINITY");
        environment.extend(needs_device.then(|| ("OMP_DEFAULT_DEVICE", "0".into())));
        environment.extend(needs_places.then(|| ("OMP_PLACES", "threads".into())));
        environment
    }
}

/// What the system's libgomp displays, on the CPUs that Marcel would use.
fn displayed_by_libgomp(environment: &Environment) -> String {
    let machine = marcel::topology::machine();
    let cpus: Vec<_> = (0..machine.pu_count())
        .map(|pu| machine.pu(pu).os_index().to_string())
        .collect();
    let mut command = Command::new("taskset");
    command
        .env_clear()
        .envs(environment.iter().cloned())
        .env("OMP_DISPLAY_ENV", "true");
    let output = command
        .args([
            "-c",
            &cpus.join(","),
            "env",
            "LD_PRELOAD=libgomp.so.1",
            "true",
        ])
        .output()
        .unwrap();
    String::from_utf8(output.stderr).unwrap()
}

/// The lines that libgomp has, without the devices that they are for, which GCC 12 does not show.
fn standard(display: &str) -> Vec<&str> {
    let lines = display.lines().map(|line| {
        let line = line.trim_start().trim_start_matches("[host] ");
        line.trim_start_matches("[all] ")
    });
    lines
        .filter(|line| line.starts_with("OMP_") && !line.starts_with("OMP_TOOL"))
        .collect()
}

#[test]
fn valid_settings_are_read_as_libgomp_reads_them() {
    for seed in 0..300 {
        let environment = Typist(Rng::with_seed(seed)).environment();
        let (settings, complaints) = read(&environment);
        assert_eq!(complaints, [""; 0], "seed {seed}");
        let ours = match &settings.places {
            // GCC's library keeps the CPUs of this list that do not exist, and fails on them later.
            Some(("GOMP_CPU_AFFINITY", Places::Listed(all))) => {
                display::text(&settings, all, false)
            }
            _ => displayed(&settings),
        };
        let theirs = displayed_by_libgomp(&environment);
        assert_eq!(
            standard(&ours),
            standard(&theirs),
            "seed {seed}: {environment:?}"
        );
    }
}

#[test]
fn a_damaged_value_is_read_or_costs_one_line_and_changes_nothing() {
    let defaults = displayed(&read(&[]).0);
    let pieces = [
        "{",
        "}",
        ":",
        ",",
        "!",
        "-",
        "(",
        ")",
        "%",
        ".",
        "0",
        "65535",
        "9223372036854775807",
        "99999999999999999999",
        "é",
        "\n",
        "k",
    ];
    let mut refused = 0;
    for seed in 0..1000 {
        let mut typist = Typist(Rng::with_seed(seed));
        for (name, mut value) in typist.environment() {
            let at = typist.0.usize(..=value.len());
            value.replace_range(
                at..value.len().min(at + typist.0.usize(..3)),
                &typist.pick(&pieces),
            );
            let (settings, complaints) = read(&[(name, value.clone())]);
            if let [complaint, others @ ..] = &complaints[..] {
                refused += 1;
                assert!(
                    complaint.starts_with(&format!("ignoring {name}={value:?}: expected ")),
                    "seed {seed}: {complaint}"
                );
                assert!(
                    others.is_empty() && !complaint.contains('\n'),
                    "seed {seed}: {complaints:?}"
                );
                assert_eq!(
                    displayed(&settings),
                    defaults,
                    "seed {seed}: {name}={value:?}"
                );
            }
        }
    }
    assert!(refused > 5000);
}

#[test]
fn a_blank_value_counts_as_unset() {
    let (settings, complaints) = read(&[
        ("OMP_NUM_THREADS", String::new()),
        ("OMP_PLACES", " \r".into()),
    ]);
    assert_eq!(
        (settings.icvs.threads, settings.places, complaints),
        (None, None, Vec::new())
    );
}

#[test]
fn a_value_for_all_devices_counts_where_the_host_has_none() {
    let typed = [
        ("OMP_NUM_THREADS_ALL", "6,2"),
        ("OMP_NUM_TEAMS_DEV_2", "9"),
        ("OMP_NUM_TEAMS_DEV", "8"),
        ("OMP_NUM_TEAMS_ALL", "7"),
        ("OMP_NUM_TEAMS", "5"),
        ("OMP_THREAD_LIMIT_DEV", "3"),
        ("OMP_DYNAMIC", "perhaps"),
        ("OMP_DYNAMIC_ALL", " True\r"),
        ("OMP_STACKSIZE_ALL", "1m"),
        ("OMP_SCHEDULE_ALL", " "),
    ];
    let (settings, complaints) = read(&typed.map(|(name, value)| (name, value.into())));
    assert!(matches!(&complaints[..], [only] if only.contains("OMP_DYNAMIC=")));
    assert!(settings.icvs.dynamic && settings.icvs.thread_limit == i32::MAX);
    assert_eq!(settings.scheduling.stack_size, Some(1 << 20));
    assert_eq!(settings.team_sizes, [6, 2]);
    let text = displayed(&settings);
    let teams = [("host", 5), ("all", 7), ("device", 8), ("2", 9)];
    let teams = teams.map(|(devices, size)| format!("  [{devices}] OMP_NUM_TEAMS = '{size}'\n"));
    assert!(text.contains(&teams.concat()), "{text}");
    assert!(!text.contains("[all] OMP_SCHEDULE"), "{text}");
}

#[test]
fn place_lists_expand_exclude_and_stay_bounded() {
    let listed = |places: &[&[u32]]| {
        Some(Places::Listed(
            places.iter().map(|place| place.to_vec()).collect(),
        ))
    };
    assert_eq!(
        places::places("{6,7}:4:-2,!{2,3}"),
        listed(&[&[6, 7], &[4, 5], &[0, 1]])
    );
    assert_eq!(
        places::places("{!5, 7:3:-1}, 9:2"),
        listed(&[&[6, 7], &[9], &[10]])
    );
    assert_eq!(
        places::cpu_affinity("0 3,8-13:2"),
        listed(&[&[0], &[3], &[8], &[10], &[12]])
    );
    for refused in [
        "{0:65535}:65535:0",
        "{0}:2:-1",
        "0,!0",
        "{1,!2}",
        "{}",
        "cores(0)",
        "{0},",
    ] {
        assert_eq!(places::places(refused), None, "{refused}");
    }
}

#[test]
fn marcels_own_settings_are_read_and_displayed() {
    let typed = [
        ("MARCEL_SCHEDULER", " Gang\r"),
        ("MARCEL_STEAL", "OFF"),
        ("MARCEL_TASK_MEMORY", "2 m"),
        ("GOMP_SPINCOUNT", "3k"),
        ("MARCEL_EXPLODE", "-1"),
    ];
    let (settings, complaints) = read(&typed.map(|(name, value)| (name, value.into())));
    let text = display::text(&settings, &[], true);
    for line in [
        "SCHEDULER = 'gang'",
        "STEAL = '0'",
        "MEMORY = '2097152B'",
        "SPINCOUNT = '3000'",
    ] {
        assert!(text.contains(line), "{line} in {text}");
    }
    assert!(matches!(&complaints[..], [only] if only.contains("MARCEL_EXPLODE=\"-1\"")));
}
