//! DejaGnu's target selectors, evaluated for x86-64 Linux without offload devices.

use crate::tcl;
use marcel_tests::Result;
use regex_lite::Regex;

const TRIPLET: &str = "x86_64-pc-linux-gnu";

/// Whether `selector` holds for a test compiled as `language` ("c", "c++" or "fortran").
pub fn holds(selector: &str, language: &str) -> Result<bool> {
    let words = tcl::words(selector);
    let words: Vec<&str> = words.iter().map(String::as_str).collect();
    let holds = |selector| holds(selector, language);
    match *words.strip_prefix(&["target"]).unwrap_or(&words) {
        ["!", operand] => Ok(!holds(operand)?),
        [left, "&&", right] => Ok(holds(left)? && holds(right)?),
        [left, "||", right] => Ok(holds(left)? || holds(right)?),
        [word] if word == selector => keyword(word, language),
        ref any => any
            .iter()
            .try_fold(false, |so_far, word| Ok(so_far || holds(word)?)),
    }
}

/// An unknown keyword is an error, so that no test is left out unnoticed.
fn keyword(word: &str, language: &str) -> Result<bool> {
    Ok(match word {
        "c" | "c++" => word == language,
        "avx_runtime" => is_x86_feature_detected!("avx"),
        "__float128" | "bitint" | "fd_truncate" | "fpic" | "large_long_double" | "lp64" | "lto"
        | "native" | "shared" | "size32plus" | "sse2_runtime" | "sync_int_long" | "tls"
        | "tls_runtime" | "vect_simd_clones" => true,
        // The host, as the only device, shares its address space with itself.
        "offload_device_shared_as" => true,
        "aarch64_tiny" | "ia32" | "nonstandard_math_functions" | "run_expensive_tests" => false,
        _ if word.starts_with("offload") => false,
        _ if word.contains('-') => {
            let pattern = word.replace('*', ".*").replace('?', ".");
            Regex::new(&format!("^{pattern}$"))?.is_match(TRIPLET)
        }
        _ => return Err(format!("unknown target selector {word}").into()),
    })
}

#[cfg(test)]
mod tests {
    use super::holds;

    #[test]
    fn evaluates_expressions_triplets_and_languages() {
        for (selector, expected) in [
            ("target { { i?86-*-* x86_64-*-* } && lp64 } ", true),
            ("target { { i?86-*-* x86_64-*-* } && ia32 } ", false),
            ("target { ! offload_device }", true),
            ("target alpha*-*-*", false),
            ("target c", true),
            ("c++", false),
        ] {
            assert_eq!(holds(selector, "c").unwrap(), expected, "{selector}");
        }
        assert!(holds("target unheard_of", "c").is_err());
    }
}
