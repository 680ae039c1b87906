//! Affinity formats: text with `%[[[0].]width]type` fields.

use crate::dialect::Dialect;

/// The greatest width of a field.
const WIDTH_LIMIT: usize = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Field {
    TeamNum,
    NumTeams,
    Level,
    ThreadNum,
    NumThreads,
    Ancestor,
    Host,
    Process,
    NativeThread,
    Cpus,
}

const FIELDS: [(&str, &str, Field); 10] = [
    ("t", "{team_num}", Field::TeamNum),
    ("T", "{num_teams}", Field::NumTeams),
    ("L", "{nesting_level}", Field::Level),
    ("n", "{thread_num}", Field::ThreadNum),
    ("N", "{num_threads}", Field::NumThreads),
    ("a", "{ancestor_tnum}", Field::Ancestor),
    ("H", "{host}", Field::Host),
    ("P", "{process_id}", Field::Process),
    ("i", "{native_thread_id}", Field::NativeThread),
    ("A", "{thread_affinity}", Field::Cpus),
];

/// What a format may hold, for error messages.
pub(crate) const FORMS: &str =
    "text with %% and %[[0].][width]X fields, X being one of t T L n N a H P i A or a {long_name}";

/// Replaces each field of `format` with its `value`. Returns `None` if the format is malformed.
/// LLVM's runtime forgives a zero without its dot, and calls an unknown field undefined.
pub(crate) fn expand(
    mut format: &[u8],
    dialect: Dialect,
    value: impl Fn(Field) -> String,
) -> Option<Vec<u8>> {
    let mut text = Vec::new();
    while let Some((&byte, rest)) = format.split_first() {
        format = rest;
        if byte != b'%' || eat(&mut format, "%") {
            text.push(byte);
            continue;
        }
        let zeros = eat(&mut format, "0.");
        while dialect == Dialect::Llvm && eat(&mut format, "0") {}
        let right = zeros || eat(&mut format, ".");
        let digits = format
            .iter()
            .take_while(|byte| byte.is_ascii_digit())
            .count();
        let width = match str::from_utf8(&format[..digits]).ok()? {
            "" if !right || dialect == Dialect::Llvm => 0,
            digits if digits.starts_with('0') => return None,
            digits => digits.parse().ok().filter(|&width| width <= WIDTH_LIMIT)?,
        };
        format = &format[digits..];
        let found = FIELDS
            .iter()
            .find(|(short, long, _)| eat(&mut format, short) || eat(&mut format, long));
        let Some(&(.., field)) = found else {
            if dialect == Dialect::Gnu {
                return None;
            }
            let end = match format.first()? {
                b'{' => format.iter().position(|&byte| byte == b'}')?,
                _ => 0,
            };
            format = &format[end + 1..];
            text.extend(b"undefined");
            continue;
        };

        let mut value = value(field);
        let (fill, at) = if zeros && !matches!(field, Field::Host | Field::Cpus) {
            (
                "0",
                ["-", "0x"]
                    .iter()
                    .find(|mark| value.starts_with(**mark))
                    .map_or(0, |mark| mark.len()),
            )
        } else {
            (" ", if right { 0 } else { value.len() })
        };
        value.insert_str(at, &fill.repeat(width.saturating_sub(value.len())));
        text.extend_from_slice(value.as_bytes());
    }
    Some(text)
}

fn eat(format: &mut &[u8], prefix: &str) -> bool {
    format
        .strip_prefix(prefix.as_bytes())
        .map(|rest| *format = rest)
        .is_some()
}

/// Lists increasing `cpus`, with each run of several written by `run(first, last)`.
pub(crate) fn cpu_list(cpus: &[u32], run: impl Fn(u32, u32) -> String) -> String {
    let runs = cpus.chunk_by(|a, b| a + 1 == *b).map(|cpus| match cpus {
        [first, .., last] => run(*first, *last),
        _ => cpus[0].to_string(),
    });
    runs.collect::<Vec<_>>().join(",")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn text(format: &str) -> Option<String> {
        let value = |field| match field {
            Field::Ancestor => "-1".into(),
            Field::NativeThread => "0xab".into(),
            Field::Cpus => cpu_list(&[0, 1, 2, 5], |first, last| format!("{first}-{last}")),
            _ => "7".into(),
        };
        expand(format.as_bytes(), Dialect::Gnu, value).map(|text| String::from_utf8(text).unwrap())
    }

    #[test]
    fn fields_are_padded_as_asked() {
        assert_eq!(
            text("%n|%3N|%.3L|%0.3{team_num}|%%").unwrap(),
            "7|7  |  7|007|%"
        );
        assert_eq!(
            text("%0.5a %0.6i %0.6A %1A").unwrap(),
            "-0001 0x00ab  0-2,5 0-2,5"
        );
    }

    #[test]
    fn malformed_fields_are_refused() {
        for format in [
            "%",
            "%z",
            "%03n",
            "%.n",
            "%0.n",
            "%{host",
            "%{nope}",
            "%99999999999n",
        ] {
            assert_eq!(text(format), None, "{format}");
        }
    }
}
