//! As much of Tcl's syntax as DejaGnu directives use.

/// The words of a command, up to the brace that closes it. Braces group words literally;
/// backslashes are substituted elsewhere.
pub fn words(text: &str) -> Vec<String> {
    let mut words = Vec::new();
    let mut rest = text.chars().peekable();
    loop {
        while rest.next_if(|c| c.is_whitespace()).is_some() {}
        let mut word = String::new();
        match rest.peek() {
            None | Some('}') => return words,
            Some('{') => {
                let mut depth = 0;
                word.extend(
                    rest.by_ref()
                        .take_while(|&c| {
                            depth += i32::from(c == '{') - i32::from(c == '}');
                            depth > 0
                        })
                        .skip(1),
                );
            }
            Some('"') => {
                rest.next();
                while let Some(c) = rest.next().filter(|&c| c != '"') {
                    word.extend(match c {
                        '\\' => rest.next().map(unescape),
                        _ => Some(c),
                    });
                }
            }
            Some(_) => {
                while let Some(c) = rest.next_if(|&c| !c.is_whitespace() && c != '}') {
                    word.push(c);
                }
            }
        }
        words.push(word);
    }
}

fn unescape(letter: char) -> char {
    match letter {
        'n' => '\n',
        'r' => '\r',
        't' => '\t',
        other => other,
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn groups_quotes_and_stops_at_the_closing_brace() {
        let words = super::words(r#"dg-output "a b\n\\\[" {target { ! c } } x} */"#);
        assert_eq!(words, ["dg-output", "a b\n\\[", "target { ! c } ", "x"]);
    }
}
