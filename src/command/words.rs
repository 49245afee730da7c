//! Splitting a line of a control file into words, with a shell's quotes and comments and none of its expansions.

use crate::error::{Result, fail};

pub fn split_words(line: &[u8]) -> Result<Vec<Vec<u8>>> {
    // Files that were joined together have a byte-order mark in the middle.
    let line = line.strip_prefix(b"\xef\xbb\xbf").unwrap_or(line);
    if line.contains(&0) {
        fail!(Usage, "the line has a zero byte in it"; "save the commands as UTF-8, or as UTF-16 with a byte-order mark");
    }
    let mut words = Vec::new();
    let mut word = None::<Vec<u8>>;
    let mut quote = None;
    let mut bytes = line.iter().copied().peekable();
    while let Some(byte) = bytes.next() {
        let literal = match (quote, byte) {
            (Some(open), _) if byte == open => {
                quote = None;
                continue;
            }
            (Some(b'"'), b'\\') => bytes.next_if(|next| b"\"\\".contains(next)).unwrap_or(byte),
            (Some(_), _) => byte,
            (None, b'\\') => bytes.next().unwrap_or(byte),
            (None, b'#') if word.is_none() => break,
            (None, b'"' | b'\'') => {
                quote = Some(byte);
                word.get_or_insert_default();
                continue;
            }
            (None, _) if byte.is_ascii_whitespace() => {
                words.extend(word.take());
                continue;
            }
            (None, _) => byte,
        };
        word.get_or_insert_default().push(literal);
    }
    if let Some(open) = quote.map(char::from) {
        fail!(Usage, "a {open} quote is not closed"; "close it, or write \\{open} for the character itself");
    }
    words.extend(word);
    Ok(words)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotes_keep_spaces_and_comments_end_the_line() {
        let words = split_words(br#"  log "my \"x\" $a" 'b#c'\ d e#f '' # rest"#).unwrap();
        assert_eq!(words, [&b"log"[..], br#"my "x" $a"#, b"b#c d", b"e#f", b""]);
        assert!(split_words(b"log 'open").unwrap_err().cause().contains("not closed"));
    }
}
