//! What a test asks of either kind of `Mount`, through its files.

use serde_json::Value;

use super::Mount;

/// Each path with its mode, and a file's bytes.
pub type Tree = std::collections::BTreeMap<String, (u32, Option<String>)>;

/// `scripts/soak` asks for the long runs.
pub fn scaled(quick: usize, soak: usize) -> usize {
    if std::env::var_os("CADFS_SOAK").is_some() { soak } else { quick }
}

impl Mount {
    pub fn exists(&self, name: &str) -> bool {
        self.mode(name).is_some()
    }

    #[track_caller]
    pub fn read(&self, name: &str) -> String {
        String::from_utf8(self.bytes(name)).unwrap()
    }

    /// The numbers in a version directory, in order. None if there is no such directory.
    pub fn numbers(&self, name: &str) -> Vec<u32> {
        let dir = format!("{name}@");
        let mut numbers: Vec<_> =
            if self.exists(&dir) { self.list(&dir) } else { Vec::new() }.iter().flat_map(|n| n.parse()).collect();
        numbers.sort_unstable();
        numbers
    }

    /// The bytes of each private version, in order.
    #[track_caller]
    pub fn versions(&self, name: &str) -> Vec<Vec<u8>> {
        self.numbers(name).iter().map(|number| self.bytes(&format!("{name}@{number}"))).collect()
    }

    #[track_caller]
    pub fn texts(&self, name: &str) -> Vec<String> {
        self.versions(name).into_iter().map(|bytes| String::from_utf8(bytes).unwrap()).collect()
    }

    /// Runs a command through the control file. An error is its explanation.
    pub fn try_ctl(&self, line: &str) -> Result<String, String> {
        match self.try_write(".cadfs/ctl", format!("{line}\n").as_bytes()) {
            true => Ok(self.read(".cadfs/ctl")),
            false => Err(self.read(".cadfs/error")),
        }
    }

    #[track_caller]
    pub fn ctl(&self, line: &str) -> String {
        self.try_ctl(line).unwrap_or_else(|error| panic!("{line}: {error}"))
    }

    #[track_caller]
    pub fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.ctl(&format!("{line} --json"))).unwrap()
    }

    /// Checks that a command is refused with these words and a way forward, and that it changed nothing.
    #[track_caller]
    pub fn refuses(&self, line: &str, words: &str) {
        let before = self.ctl("ops");
        let error = self.try_ctl(line).expect_err(line);
        assert!(error.contains(words) && error.contains("Hint: "), "{line}: {error}");
        assert_eq!(self.ctl("ops"), before, "{line}");
    }

    /// The composites that `status` calls stale.
    pub fn stale(&self) -> Vec<String> {
        let status = self.json("status --all");
        status["stale"].as_array().unwrap().iter().map(|item| item["path"].as_str().unwrap().to_owned()).collect()
    }
}

/// What `tree` has for the bytes of a file that has been purged.
pub const PURGED: &str = "purged";

/// The files beneath a directory that have these bytes in them.
pub fn files_with(dir: &std::path::Path, bytes: &[u8]) -> Vec<std::path::PathBuf> {
    let wanted =
        regex::bytes::RegexBuilder::new(&bytes.iter().map(|byte| format!("\\x{byte:02x}")).collect::<String>())
            .unicode(false)
            .build()
            .unwrap();
    let files = walkdir::WalkDir::new(dir).into_iter().flatten().filter(|item| item.file_type().is_file());
    files
        .map(walkdir::DirEntry::into_path)
        .filter(|file| std::fs::read(file).is_ok_and(|all| wanted.is_match(&all)))
        .collect()
}

/// Bytes that do not compress.
pub fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}
