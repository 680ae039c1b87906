//! What the `marcel` command does together with the real library.

use crate::{OrFail, marcel, one_line_with};

#[test]
fn a_bad_value_stops_the_command_with_the_accepted_forms() {
    for (flag, words) in [
        ("-t 4x2", [r#"--threads "4x2""#, "a positive integer"]),
        ("-s foo", ["--scheduler", "spread"]),
        ("--stack-size 1", ["--stack-size", "16K"]),
    ] {
        for command in ["run", "compare"] {
            let outcome = marcel(&format!("{command} {flag} echo ran"))
                .finish()
                .or_fail();
            one_line_with(&outcome, &words).or_fail();
            assert_eq!((outcome.status.code(), &*outcome.stdout), (Some(125), ""));
        }
    }
    let inherited = marcel("run -t 4,2 -s gang true").env("OMP_DYNAMIC", "maybe");
    one_line_with(&inherited.succeed().or_fail(), &["ignoring OMP_DYNAMIC"]).or_fail();
}
