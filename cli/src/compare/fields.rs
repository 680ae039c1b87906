//! The fields of a line of output, and when two of them agree.

/// How far two numbers may lie apart, as a fraction of the larger.
#[derive(Clone, Copy)]
pub struct Tolerance {
    pub reals: f64,
    pub integers: f64,
}

impl Tolerance {
    /// Wide enough for a sum of doubles in another order. Integers are exact in any order.
    pub const DEFAULT: Self = Self {
        reals: 1e-6,
        integers: 0.0,
    };

    /// The relative difference between two fields, if they agree.
    pub fn difference(self, one: &[u8], other: &[u8]) -> Option<f64> {
        if one == other {
            return Some(0.0);
        }
        let (one, other) = (str::from_utf8(one).ok()?, str::from_utf8(other).ok()?);
        let (x, y) = (number(one)?, number(other)?);
        let is_integer = |text: &str| !text.contains(['.', 'e', 'E', 'd', 'D']);
        let (gap, allowed) = match is_integer(one) && is_integer(other) {
            // Integers that are written differently may round to the same double.
            true if x != 0.0 => ((x - y).abs().max(1.0), self.integers),
            // `%g` writes a negative zero as -0.
            true => (y.abs(), self.integers),
            false => ((x - y).abs(), self.reals),
        };
        let difference = if gap == 0.0 {
            0.0
        } else {
            gap / x.abs().max(y.abs())
        };
        (difference <= allowed).then_some(difference)
    }
}

/// What a computation that has gone wrong prints for a number.
pub fn is_broken_number(field: &[u8]) -> bool {
    let words = ["nan", "inf", "infinity"];
    words
        .iter()
        .any(|word| field.eq_ignore_ascii_case(word.as_bytes()))
}

/// Fortran writes a double's exponent with a D.
fn number(text: &str) -> Option<f64> {
    text.replace(['d', 'D'], "e")
        .parse()
        .ok()
        .filter(|value: &f64| value.is_finite())
}

/// Splits a line into numbers, words and single marks. White space only separates them, since its
/// amount often follows the width of a number.
pub fn split(mut line: &[u8]) -> Vec<&[u8]> {
    let mut fields = Vec::new();
    loop {
        line = line.trim_ascii_start();
        if line.is_empty() {
            return fields;
        }
        let length = numeral(line).max(count(line, is_in_word)).max(1);
        fields.push(&line[..length]);
        line = &line[length..];
    }
}

fn is_in_word(byte: &u8) -> bool {
    byte.is_ascii_alphanumeric() || *byte == b'_' || !byte.is_ascii()
}

fn count(text: &[u8], test: impl Fn(&u8) -> bool) -> usize {
    text.iter().take_while(|byte| test(byte)).count()
}

/// The length of the number that `text` starts with, or 0. A time of day counts as one, because
/// its minutes vary along with its seconds, only less often.
fn numeral(text: &[u8]) -> usize {
    let past = |at: usize, marks: &[u8]| {
        at + usize::from(text.get(at).is_some_and(|byte| marks.contains(byte)))
    };
    let digits = |at: usize| count(&text[at..], u8::is_ascii_digit);
    let start = past(0, b"+-");
    let mut end = start + digits(start);
    while (1..=2).contains(&digits(start)) && past(end, b":") > end && digits(end + 1) == 2 {
        end += 3;
    }
    let fraction = past(end, b".");
    if end == start && digits(fraction) == 0 {
        return 0;
    }
    end = fraction + digits(fraction);
    let exponent = past(past(end, b"eEdD"), b"+-");
    if past(end, b"eEdD") > end && digits(exponent) > 0 {
        end = exponent + digits(exponent);
    }
    end
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_cut_out_of_their_surroundings() {
        for (line, fields) in [
            ("t=0.3s,  E=-1.5D+02\r", "t = 0.3 s , E = -1.5D+02"),
            (
                "[12:30:59.5] 0x7ffe12 3fa9 1e-9 .5-2.",
                "[ 12:30:59.5 ] 0x7ffe12 3fa9 1e-9 .5 -2.",
            ),
            ("énergie: - + . 7:1", "énergie : - + . 7 : 1"),
        ] {
            assert_eq!(split(line.as_bytes()).join(&b' '), fields.as_bytes());
        }
    }

    #[test]
    fn reals_agree_within_the_tolerance_and_integers_exactly() {
        let agree = |one: &str, other: &str| {
            Tolerance::DEFAULT
                .difference(one.as_bytes(), other.as_bytes())
                .is_some()
        };
        assert!(agree("1.0000001", "1") && agree("1.5D+02", "150.00001") && agree("0.0", "-0.0"));
        assert!(agree("0", "-0") && !agree("0", "1") && !agree("1", "0"));
        assert!(
            !agree("1.00001", "1")
                && !agree("1e-20", "2e-20")
                && !agree("1.0", "nan")
                && !agree("inf", "1e999")
        );
        assert!(
            !agree("100000001", "100000002")
                && !agree("18446744073709551614", "18446744073709551615")
        );
    }
}
