use std::process::Command;

use crate::{Outcome, Prefix};

const TRACE: &str = include_str!("../traces/version-1.json");

/// Drags across the timeline and points at it, then notes what the page shows.
const USER: &str = r#"<script>
    const canvas = document.querySelector("canvas"), box = canvas.getBoundingClientRect();
    const x = (share) => 52 + share * (box.width - 52);
    const pixel = (share) => canvas.getContext("2d").getImageData(x(share), 100, 1, 1).data.join();
    const point = (type, share) => canvas.dispatchEvent(
        new PointerEvent(type, { pointerId: 1, clientX: box.left + x(share), clientY: box.top + 100 }));
    const [busy, idle] = [pixel(0.3), pixel(0.9)];
    point("pointerdown", 0.16), point("pointerup", 0.2), point("pointermove", 0.9);
    document.body.dataset.seen = [busy !== idle, pixel(0.9) === busy];
    </script>"#;

/// The page's elements, but for its scripts, after Chromium has run them.
fn in_chromium(prefix: &Prefix, page: &str) -> String {
    let mut chromium = Command::new("timeout");
    chromium.args([
        "120",
        "chromium",
        "--headless",
        "--disable-gpu",
        "--disable-quic",
    ]);
    chromium.args([
        "--no-first-run",
        "--disable-background-networking",
        "--disable-sync",
    ]);
    chromium.args([
        "--disable-component-update",
        "--window-size=1280,900",
        "--dump-dom",
    ]);
    // SAFETY: geteuid has no arguments and cannot fail.
    if unsafe { libc::geteuid() } == 0 {
        chromium.arg("--no-sandbox");
    }
    chromium.arg(format!(
        "--user-data-dir={}",
        prefix.path("profile").display()
    ));
    let outcome = Outcome::of(chromium.arg(prefix.path(page)));
    assert!(outcome.status.success(), "{}", outcome.stderr);
    outcome.stdout.split("<script").next().unwrap().into()
}

#[test]
fn the_page_draws_the_trace_zooms_and_keeps_names_as_text() {
    let prefix = Prefix::new();
    let name = "</script><b>a & b</b> {data}";
    let trace = TRACE.replace("left", name).replace("./solver", name);
    prefix.write(
        "trace.json",
        trace.replace(r#"descriptions":0"#, r#"descriptions":7"#),
    );
    prefix
        .marcel(&["report", "trace.json"])
        .says(0, "and 7 descriptions");
    let page = std::fs::read_to_string(prefix.path("trace.html")).unwrap();
    assert!(!page.contains("http:") && !page.contains("https:"));
    prefix.write("used.html", page + USER);

    let shown = in_chromium(&prefix, "used.html");
    for expected in [
        r#"data-drawn="yes" data-seen="true,true""#,
        "<dt>Idle</dt><dd>45.0%</dd>",
        "<dt>Hand-offs</dt><dd>1</dd>",
        ">20.0%<",
        ">70.0%<",
        // 900 µs of 1,200, where hints of 200 and 100 predict 800.
        ">+12.5%<",
        "</i>&lt;/script&gt;&lt;b&gt;a &amp; b&lt;/b&gt; {data}</span>",
        "thread 5 ran for 300 µs\ntask solver+0x1a2b: 40.5 µs",
        "and 7 descriptions",
    ] {
        assert!(shown.contains(expected), "no {expected} in {shown}");
    }
}

#[test]
fn a_failure_names_the_file_and_destroys_nothing() {
    let prefix = Prefix::new();
    prefix.write("cut.json", &TRACE[..500]);
    prefix.write("cut.html", TRACE);
    prefix
        .marcel(&["report", "cut.json"])
        .says(1, "cut.json: the file is truncated");
    prefix
        .marcel(&["report", "cut.html"])
        .says(1, "would overwrite the trace");
    prefix
        .marcel(&["report", "absent.json"])
        .says(1, "cannot read absent.json");
    assert_eq!(
        std::fs::read_to_string(prefix.path("cut.html")).unwrap(),
        TRACE
    );
}

#[test]
fn the_page_has_a_table_of_regions() {
    let prefix = Prefix::new();
    prefix.write("trace.json", include_str!("../traces/version-2.json"));
    prefix.marcel(&["report", "trace.json"]).says(0, "wrote");
    let shown = in_chromium(&prefix, "trace.html");
    let cells: Vec<_> = shown
        .split("</span>")
        .filter_map(|cell| cell.rsplit('>').next())
        .collect();
    let row = [
        "grow._omp_fn.0",
        "libtrees.so",
        "tree.c:12",
        "2",
        "300 µs",
        "150 µs",
        "25.0%",
        "25.0%",
    ];
    assert!(
        cells.windows(row.len()).any(|found| found == row),
        "{cells:?}"
    );
    assert!(!shown.contains(r#"id="regions-section" hidden"#));
}
