//! Text as people's editors save it, turned into plain bytes in one place.

use std::borrow::Cow;

/// Drops a byte-order mark and converts UTF-16 to UTF-8. Other bytes pass through, since file names need not be UTF-8.
pub fn decode(bytes: &[u8]) -> Cow<'_, [u8]> {
    match utf16_order(bytes) {
        Some(unit) => {
            let units: Vec<u16> = bytes.chunks_exact(2).map(|pair| unit([pair[0], pair[1]])).collect();
            Cow::Owned(String::from_utf16_lossy(&units).trim_start_matches('\u{feff}').as_bytes().to_vec())
        }
        None => Cow::Borrowed(bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes)),
    }
}

/// How to read a code unit, if the text starts with a UTF-16 byte-order mark.
pub fn utf16_order(bytes: &[u8]) -> Option<fn([u8; 2]) -> u16> {
    match bytes {
        [0xff, 0xfe, ..] => Some(u16::from_le_bytes),
        [0xfe, 0xff, ..] => Some(u16::from_be_bytes),
        _ => None,
    }
}

pub const NOT_TEXT: &str = "this has zero bytes in it; save it as UTF-8, or as UTF-16 with a byte-order mark";

/// A file that a person typed, with LF at the ends of its lines. What is not Unicode is read as Windows-1252.
pub fn typed(file: &[u8]) -> String {
    const HIGH: &str = "€\u{81}‚ƒ„…†‡ˆ‰Š‹Œ\u{8d}Ž\u{8f}\u{90}‘’“”•–—˜™š›œ\u{9d}žŸ";
    let bytes = lines(&decode(file)).collect::<Vec<_>>().join(&b'\n');
    let western = |&byte: &u8| byte.checked_sub(0x80).and_then(|at| HIGH.chars().nth(at.into())).unwrap_or(byte.into());
    let text: String = bytes
        .utf8_chunks()
        .flat_map(|chunk| chunk.valid().chars().chain(chunk.invalid().iter().map(western)))
        .collect();
    text.trim_end_matches('\u{1a}').to_owned()
}

/// `text` with the line ends of `original`, as UTF-8 that is marked if the original was marked or in another encoding.
pub fn saved_like(text: &str, original: &[u8]) -> Vec<u8> {
    let is_plain = std::str::from_utf8(original).is_ok_and(|plain| !plain.starts_with('\u{feff}'));
    let text = if decode(original).contains(&b'\r') { text.replace('\n', "\r\n") } else { text.into() };
    [if is_plain { "" } else { "\u{feff}" }, &text].concat().into()
}

/// Splits at LF, CRLF and CR.
pub fn lines(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    bytes.split(|&b| b == b'\n').flat_map(|line| line.strip_suffix(b"\r").unwrap_or(line).split(|&b| b == b'\r'))
}

/// A name or message made safe for a terminal: control characters and bytes that are not UTF-8 are escaped.
pub fn printable(bytes: &[u8]) -> String {
    let mut out = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        for c in chunk.valid().chars() {
            if c.is_control() { out.extend(c.escape_default()) } else { out.push(c) }
        }
        out.extend(chunk.invalid().iter().map(|b| format!("\\x{b:02x}")));
    }
    out
}

/// A path as it is typed to a shell, where it can be taken neither for several words nor for an option.
pub fn shell_word(bytes: &[u8]) -> String {
    let is_plain = |c: char| c.is_alphanumeric() || "/._-+,:@%=".contains(c);
    let escaped = |byte: &u8| {
        if is_plain((*byte).into()) && byte.is_ascii() { char::from(*byte).into() } else { format!("\\x{byte:02x}") }
    };
    let word = match std::str::from_utf8(bytes) {
        Ok(text) if text.chars().all(is_plain) => text.into(),
        Ok(text) if !text.contains(char::is_control) => format!("'{}'", text.replace('\'', "'\\''")),
        _ => format!("$'{}'", bytes.iter().map(escaped).collect::<String>()),
    };
    if bytes.starts_with(b"-") { format!("./{word}") } else { word }
}

/// As `printable`, cut to a length that suits a message.
pub fn excerpt(bytes: &[u8]) -> String {
    const MOST: usize = 300;
    printable(&bytes[..bytes.len().min(MOST)]) + if bytes.len() > MOST { "…" } else { "" }
}

/// "1 file", "2 files".
pub fn count(n: usize, noun: &str) -> String {
    format!("{n} {noun}{}", if n == 1 { "" } else { "s" })
}

/// Up to four names, or three and how many more there are.
pub fn few(names: &[impl std::fmt::Display]) -> String {
    let shown = if names.len() > 4 { 3 } else { names.len() };
    let list = Vec::from_iter(names[..shown].iter().map(ToString::to_string)).join(", ");
    if shown < names.len() { format!("{list} and {} more", names.len() - shown) } else { list }
}

pub fn size(bytes: u64) -> String {
    let units = ["B", "KiB", "MiB", "GiB", "TiB"];
    match (bytes.max(1).ilog2() as usize / 10).min(units.len() - 1) {
        0 => format!("{bytes} B"),
        unit => format!("{:.1} {}", bytes as f64 / (1u64 << (10 * unit)) as f64, units[unit]),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marked_encodings_read_like_clean_text() {
        let little: Vec<u8> = "\u{feff}µ\r\nb".encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = "\u{feff}µ\rb".encode_utf16().flat_map(u16::to_be_bytes).collect();
        for saved in [little.as_slice(), &big, "\u{feff}µ\nb".as_bytes()] {
            assert_eq!(lines(&decode(saved)).collect::<Vec<_>>(), ["µ".as_bytes(), b"b"]);
        }
    }

    #[test]
    fn a_byte_that_is_not_unicode_does_not_spoil_those_that_are() {
        assert_eq!(typed(b"caf\xe9 \x80"), "café €");
        assert_eq!(typed(&["5 µm ".as_bytes(), b"\xe9"].concat()), "5 µm é");
    }

    #[test]
    fn a_shell_reads_a_word_as_the_path_that_it_stands_for() {
        for name in [b"a/b.v".as_slice(), b"it's $HOME *", b"caf\xe9\n1", "größe".as_bytes()] {
            let script = format!("printf %s {}", shell_word(name));
            assert_eq!(std::process::Command::new("bash").args(["-c", &script]).output().unwrap().stdout, name);
        }
        assert_eq!([shell_word(b"a/b.v"), shell_word(b"-n")], ["a/b.v", "./-n"]);
    }

    #[test]
    fn names_cannot_drive_the_terminal() {
        assert_eq!(printable(b"a\x1b[2J\n\xff"), "a\\u{1b}[2J\\n\\xff");
    }
}
