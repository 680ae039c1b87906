use std::process::{Command, Output};
use std::time::Duration;

use super::catalogue::MAX_ENTRIES;
use super::log::CHUNK_EVENTS;
use super::*;

fn hand_off(thread: u64, at: u64) -> Event {
    Event::HandOff { pu: 0, thread, at }
}

#[test]
fn every_kind_of_event_is_written_in_microseconds_on_its_track() {
    let (log, cursor) = (Log::new(1).unwrap(), Cursor::new());
    for event in [
        Event::Run {
            pu: 1,
            thread: 7,
            bubble: u64::MAX,
            start: 1010,
            end: 5000,
        },
        Event::Task {
            pu: 1,
            thread: 7,
            function: 16,
            start: 2000,
            end: 2002,
        },
        Event::Steal {
            pu: 1,
            victim: 3,
            thread: 8,
            at: 6000,
        },
        Event::TaskSteal {
            pu: 1,
            victim: 2,
            count: 5,
            at: 7000,
        },
        // Before the origin, as a core whose counter lags may report.
        Event::HandOff {
            pu: 1,
            thread: 9,
            at: 999,
        },
    ] {
        log.push(&cursor, event);
    }
    let mut catalogue = Catalogue::default();
    let thread = |hint| Thread {
        bubble: 4,
        hint,
        runqueue: 2,
    };
    catalogue
        .threads
        .describe(7, Some("a\"b\\\né"), thread(None));
    catalogue.threads.describe(7, None, thread(Some(30)));
    let two_ticks_a_nanosecond = Clock::new(1000, 9000, Duration::from_micros(4));
    let machine = crate::topology::Machine::synthetic("core:2 pu:1").unwrap();
    let mut text = Vec::new();
    chrome::write(
        &mut text,
        &log,
        &[Event::Region {
            threads: 4,
            bubble: 3,
            function: 32,
            start: 1200,
            end: 9000,
        }],
        &catalogue,
        &machine,
        &two_ticks_a_nanosecond,
    )
    .unwrap();
    let text = String::from_utf8(text).unwrap();
    for expected in [
        r#"{"pid":2,"tid":100000,"ts":0,"ph":"M","name":"process_name","args":{"name":"PU 1"}}"#,
        r#"{"pid":2,"tid":100000,"ts":0.005,"ph":"X","dur":1.995,"name":"thread 7","args":{"bubble":18446744073709551615}}"#,
        r#"{"pid":0,"tid":100001,"ts":0.500,"ph":"X","dur":0.001,"name":"0x10","args":{"pu":1,"thread":7}}"#,
        r#""ts":2.500,"ph":"i","name":"steal","args":{"victim":3,"thread":8}}"#,
        r#""ts":3.000,"ph":"i","name":"task steal","args":{"victim":2,"count":5}}"#,
        r#""ts":0.000,"ph":"i","name":"hand-off","args":{"thread":9}}"#,
        r#"{"pid":99999,"tid":100002,"ts":0.100,"ph":"X","dur":3.900,"name":"0x20","args":{"bubble":3,"threads":4}}"#,
        r#"{"name":"0x20","function":null,"library":"","line":null}"#,
        r#"{"kind":"core+PU","parent":0,"first_pu":1,"pus":1}"#,
        r#""version":2,"duration":4.000,"dropped_events":0,"#,
        r#"{"id":7,"name":"a\"b\\\u000aé","hint":30,"runqueue":2,"bubble":4}"#,
    ] {
        assert!(text.contains(expected), "no {expected} in {text}");
    }
}

#[test]
fn a_full_log_keeps_each_writers_first_events_in_order_and_counts_the_rest() {
    let log = &Log::new(5).unwrap();
    let each = 3 * CHUNK_EVENTS as u64;
    std::thread::scope(|scope| {
        for thread in 0..4 {
            let cursor = Cursor::new();
            scope.spawn(move || (0..each).for_each(|at| log.push(&cursor, hand_off(thread, at))));
        }
    });
    let mut next = std::collections::HashMap::new();
    for (owner, event) in log.events() {
        let Event::HandOff { thread, at, .. } = event else {
            panic!("{event:?}")
        };
        let expected = next.entry(owner).or_insert((thread, 0));
        assert_eq!((thread, at), *expected);
        expected.1 += 1;
    }
    assert_eq!(log.events().count(), 5 * CHUNK_EVENTS);
    assert_eq!(log.dropped(), 7 * CHUNK_EVENTS as u64);
}

/// The body of the processes that the tests below start, since a process traces only once.
#[test]
#[ignore = "run by the other tests, in a process of its own"]
fn traced_process() {
    init(Vec::new);
    let recorder = Recorder::new();
    recorder.record(hand_off(41, now()));
    describe_bubble(1, None, Some("outer"), Some(3), 2, 0);
    match std::env::var("SCENARIO").unwrap().as_str() {
        "overflow" => (0..=MAX_ENTRIES as u64).for_each(|id| describe_thread(id, 1, None, None, 0)),
        "fork" => after_fork(),
        "spawn" => assert!(
            trace_to(&std::env::var("MARCEL_TRACE").unwrap(), "plain").contains("another process")
        ),
        _ => std::env::set_current_dir("/").unwrap(),
    }
}

/// Runs `traced_process`, and returns its stderr.
fn trace_to(path: &str, scenario: &str) -> String {
    let Output { status, stderr, .. } = Command::new(std::env::current_exe().unwrap())
        .args(["--ignored", "--exact", "trace::tests::traced_process"])
        .envs([("MARCEL_TRACE", path), ("SCENARIO", scenario)])
        .current_dir(std::env::temp_dir())
        .output()
        .unwrap();
    assert!(status.success());
    String::from_utf8(stderr).unwrap()
}

/// Traces to a relative path that holds an older trace. Returns stderr and the files written.
fn traces_of(scenario: &str) -> (String, Vec<String>) {
    let name = format!("marcel-trace-{}-{scenario}", std::process::id());
    let folder = std::env::temp_dir().join(&name);
    std::fs::create_dir_all(&folder).unwrap();
    std::fs::write(folder.join("trace.json"), "an older trace").unwrap();
    let stderr = trace_to(&format!(" {name}/trace.json\r"), scenario);
    let files = folder.read_dir().unwrap();
    let traces = files.map(|file| std::fs::read_to_string(file.unwrap().path()).unwrap());
    let traces = traces.collect();
    std::fs::remove_dir_all(folder).unwrap();
    (stderr, traces)
}

#[test]
fn the_trace_is_written_at_exit_even_after_a_change_of_directory() {
    let (stderr, traces) = traces_of("plain");
    assert_eq!((stderr.as_str(), traces.len()), ("", 1));
    assert!(traces[0].starts_with(r#"{"traceEvents":["#));
    assert!(traces[0].contains(r#""name":"outer","hint":3"#));
}

#[test]
fn an_overflow_is_reported_in_the_file_and_on_stderr() {
    let (stderr, traces) = traces_of("overflow");
    assert!(stderr.contains("0 events and 1 descriptions"), "{stderr}");
    assert!(traces[0].contains(r#""dropped_descriptions":1,"#));
}

#[test]
fn the_child_of_a_fork_writes_nothing() {
    assert_eq!(traces_of("fork").1, [""]);
}

#[test]
fn a_second_process_gets_a_file_of_its_own() {
    let (_, traces) = traces_of("spawn");
    let whole = |trace: &&String| trace.matches(r#"{"thread":41}"#).count() == 1;
    assert_eq!(traces.iter().filter(whole).count(), 2);
}

#[test]
fn a_path_that_cannot_be_written_gets_one_line() {
    let stderr = trace_to("no/such/folder/trace.json", "plain");
    assert!(stderr.starts_with("marcel: MARCEL_TRACE=\"no/such/folder/trace.json\": No such file"));
    assert_eq!(stderr.lines().count(), 1);
}
