//! What a file's name says of its purpose. These only ever tip a balance: no file loses its bytes by them.

fn words(name: &[u8]) -> Vec<String> {
    let name = String::from_utf8_lossy(name).to_ascii_lowercase();
    name.split(|c: char| !c.is_ascii_alphabetic()).filter(|word| !word.is_empty()).map(String::from).collect()
}

fn has_extension(name: &[u8], extensions: &[&str]) -> bool {
    let Some(dot) = name.iter().rposition(|&byte| byte == b'.') else { return false };
    extensions.iter().any(|extension| name[dot + 1..].eq_ignore_ascii_case(extension.as_bytes()))
}

/// Such as `tmp.Xa1b2c`, `tmpq8w7e6` and `part.temp`, but not `temp_sensor.sch`.
pub fn looks_temporary(name: &[u8]) -> bool {
    words(name).iter().any(|word| word.starts_with("tmp") || word == "scratch")
        || has_extension(name, &["temp", "partial"])
}

pub fn looks_like_backup(name: &[u8]) -> bool {
    has_extension(name, &["bak", "backup", "old", "orig", "prev"])
}

/// Whether `long` is `short` with something added, as the name of a copy or of a temporary often is.
pub fn extends(long: &[u8], short: &[u8]) -> bool {
    let long = if short.starts_with(b".") { long } else { long.strip_prefix(b".").unwrap_or(long) };
    long.strip_prefix(short).and_then(<[u8]>::first).is_some_and(|next| !next.is_ascii_alphabetic())
}

/// Whether a rename from one name to the other can only be that of a temporary to its final name.
pub fn is_temporary_of(from: &[u8], to: &[u8]) -> bool {
    let is_made_unique = from.strip_prefix(to).is_some_and(|added| added.len() == 6);
    is_made_unique || extends(from, to) || (looks_temporary(from) && !looks_temporary(to))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_of_designs_are_not_taken_for_temporaries() {
        for name in ["tmp.Xa1b2c", "tmpq8w7e6", "A1.TMP", "_tmp_yosys-abc-X", "out.gds.partial", "scratch1"] {
            assert!(looks_temporary(name.as_bytes()), "{name}");
        }
        for name in ["temp_sensor.sch", "template", "scratchpad.v", "part.dwg", "bracket.part", "bitmp.v"] {
            assert!(!looks_temporary(name.as_bytes()), "{name}");
        }
        assert!(extends(b"f.1", b"f") && extends(b".alu.gds.Xa1", b"alu.gds") && !extends(b"final", b"f"));
    }
}
