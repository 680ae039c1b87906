use super::{Verdict::*, *};

fn judge(reference: &[&str], output: &str) -> Agreement {
    let file = |text: &&str| {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        file
    };
    let files: Vec<_> = reference.iter().map(file).collect();
    let reference = files.iter().map(|file| file.path()).collect();
    let rules = Rules {
        ignore: &["host".into()],
        tolerance: Tolerance::DEFAULT,
    };
    Judge::new(reference, rules)
        .unwrap()
        .judge(file(&output).path())
        .unwrap()
}

fn verdict(reference: &[&str], output: &str) -> Verdict {
    judge(reference, output).verdict
}

fn differs(line: usize, expected: Option<&str>, found: Option<&str>) -> Verdict {
    Differs {
        line,
        expected: expected.map(Into::into),
        found: found.map(Into::into),
    }
}

#[test]
fn harmless_differences_are_told_apart() {
    assert_eq!(verdict(&["a\nhost 1\nb\n"], "a\nb\nhost 2\n"), Same);
    assert_eq!(verdict(&["a\nb\n"], "b\na\n"), Reordered);
    assert_eq!(verdict(&["1 s\nb\n", "2 s\nb\n"], "3 s\nb\n"), Varying);
    assert_eq!(
        verdict(&["a\nb\n1 s\n", "b\na\n2 s\n"], "b\na\n3 s\n"),
        Varying
    );
    assert_eq!(verdict(&["", ""], "host 1\n"), Empty);
    assert_eq!(verdict(&["\nhost 1\n"], "\nhost 2\n"), Empty);
}

#[test]
fn a_wrong_missing_or_extra_line_is_found_among_varying_ones() {
    let reference = ["1 s\nb\n", "2 s\nb\n"];
    assert_eq!(
        verdict(&reference, "3 s\nc\n"),
        differs(2, Some("b"), Some("c"))
    );
    assert_eq!(verdict(&reference, ""), differs(1, Some("1 s"), None));
    assert_eq!(
        verdict(&reference, "1 s\nb\nb\n"),
        differs(3, None, Some("b"))
    );
    assert_eq!(verdict(&[""], "b\n"), differs(1, None, Some("b")));
}

#[test]
fn only_the_fields_that_vary_are_masked() {
    let reference = ["energy 41 time 0.3\n", "energy 41 time 10.25\n"];
    assert!(judge(&reference, "energy 42 time 0.2\n").differs());
    let agreement = judge(&reference, "energy 41 time 0.2\n");
    assert_eq!(agreement.verdict, Varying);
    assert_eq!(
        agreement.masked,
        [Masked {
            line: 1,
            text: "energy 41 time <*>".into()
        }]
    );

    let uneven = ["took 59 s, energy 41\n", "took 1 min 2 s, energy 41\n"];
    assert_eq!(
        judge(&uneven, "took 2 s, energy 41\n").masked[0].text,
        "took <*> s, energy 41"
    );
    assert!(judge(&uneven, "took 2 s, energy 42\n").differs());
}

#[test]
fn a_sum_that_varies_in_its_last_digits_is_still_compared() {
    let reference = ["sum 1.00000001\n", "sum 1.00000002\n"];
    let agreement = judge(&reference, "sum 1.00000011\n");
    assert_eq!(agreement.verdict, Same);
    assert!((agreement.largest_difference - 1e-7).abs() < 1e-9);
    assert!(judge(&reference, "sum 2.00000001\n").differs());
}

#[test]
fn lines_that_change_places_do_not_mask_each_other() {
    let reference = ["0: 5\n1: 7\n", "1: 7\n0: 5\n"];
    assert_eq!(
        verdict(&reference, "1: 7\n0: 6\n"),
        differs(2, Some("0: 5"), Some("0: 6"))
    );
}

#[test]
fn binary_data_is_compared_byte_by_byte() {
    assert!(judge(&["\0 1.0000000"], "\0 1.0000001").differs());
    assert!(judge(&["\0a b"], "\0a\tb").differs());
    assert_eq!(verdict(&["\0a1", "\0a2"], "\0a3"), Varying);
    assert!(judge(&["\0a"], "\0a\n").differs());
    let stamped = ["\0\nhost 1", "\0\thost 1"];
    assert_eq!(verdict(&stamped, "\0\rhost 1"), Varying);
    assert!(judge(&stamped, "\0\rhost 2").differs());
}

#[test]
fn no_mask_hides_a_number_that_has_become_nan() {
    let reference = ["loss 0.5 limit inf\n", "loss 0.6 limit inf\n"];
    assert_eq!(verdict(&reference, "loss 0.7 limit inf\n"), Varying);
    for broken in ["nan", "NaN", "inf", "Infinity"] {
        assert!(judge(&reference, &format!("loss {broken} limit inf\n")).differs());
    }
}

#[test]
fn another_order_is_noted_only_if_the_reference_keeps_one() {
    let moved = |reference: [&str; 2], output| judge(&reference, output).moved_line;
    let steady = ["1 s\na\nb\n", "2 s\na\nb\n"];
    assert_eq!(moved(steady, "3 s\nb\na\n"), Some(2));
    assert_eq!(moved(steady, "3 s\na\nb\n"), None);
    assert_eq!(moved(["a\nb\nc\n", "b\na\nc\n"], "c\nb\na\n"), None);
}

#[test]
fn lines_that_vary_in_number_do_not_mask_those_that_follow() {
    let reference = ["at 40%\nenergy 41 time 0.3\n", "energy 41 time 0.2\n"];
    assert!(judge(&reference, "at 50%\nenergy 42 time 0.1\n").differs());
    assert!(judge(&reference, "at 50%\n").differs());
    let agreement = judge(&reference, "at 30%\nat 70%\nenergy 41 time 0.4\n");
    assert_eq!((agreement.verdict, agreement.masked_lines), (Varying, 3));

    let steps = ["step 1: 0.5\n", "step 1: 0.5\nstep 2: 0.1\n"];
    assert_eq!(verdict(&steps, "step 1: 0.5\nstep 2: 0.2\n"), Varying);
    assert!(judge(&steps, "step 1: 0.7\n").differs());
}
