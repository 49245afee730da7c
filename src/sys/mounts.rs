//! The system's table of mounts, and what it tells of the file system that a directory is on.

use std::ffi::OsString;
use std::io;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Device {
    pub major: u64,
    pub minor: u64,
}

/// One mount.
#[derive(Debug)]
pub struct Line {
    pub device: Device,
    pub point: PathBuf,
    /// The type of file system.
    pub kind: String,
    pub source: PathBuf,
    options: String,
}

/// A file system that other hosts may have mounted too.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Network {
    pub kind: String,
    /// A lock taken here is known to keep out the other hosts.
    pub carries_locks: bool,
}

/// The kernel writes a space, a tab, a newline or a backslash as a backslash and three octal digits.
fn unescape(field: &[u8]) -> PathBuf {
    let mut parts = field.split(|&byte| byte == b'\\');
    let mut bytes = parts.next().unwrap_or_default().to_vec();
    for part in parts {
        let (digits, rest) = part.split_at(part.len().min(3));
        bytes.extend(u8::from_str_radix(&String::from_utf8_lossy(digits), 8));
        bytes.extend(rest);
    }
    OsString::from_vec(bytes).into()
}

impl Line {
    fn parse(line: &[u8]) -> Option<Self> {
        let fields: Vec<_> = line.split(|&byte| byte == b' ').collect();
        let dash = 6 + fields.get(6..)?.iter().position(|field| *field == b"-")?;
        let (major, minor) = std::str::from_utf8(fields[2]).ok()?.split_once(':')?;
        Some(Self {
            device: Device { major: major.parse().ok()?, minor: minor.parse().ok()? },
            point: unescape(fields[4]),
            kind: String::from_utf8_lossy(fields.get(dash + 1)?).into(),
            source: unescape(fields.get(dash + 2)?),
            options: String::from_utf8_lossy(fields.get(dash + 3)?).into(),
        })
    }

    fn network(&self) -> Option<Network> {
        let has = |option: &str| self.options.split(',').any(|given| given == option);
        let carries_locks = match self.kind.as_str() {
            "nfs" | "nfs4" => !["nolock", "local_lock=all", "local_lock=posix"].into_iter().any(has),
            "cifs" | "smb3" => !has("nobrl"),
            "lustre" => has("flock"),
            "ceph" | "gfs2" | "gpfs" | "ocfs2" => true,
            "9p" | "afs" | "beegfs" | "panfs" | "vboxsf" | "virtiofs" => false,
            "fuse.ceph-fuse" | "fuse.glusterfs" | "fuse.rclone" | "fuse.s3fs" | "fuse.sshfs" => false,
            _ => return None,
        };
        Some(Network { kind: self.kind.clone(), carries_locks })
    }
}

/// In the order they were mounted.
pub fn table() -> io::Result<Vec<Line>> {
    Ok(std::fs::read("/proc/self/mountinfo")?.split(|&byte| byte == b'\n').filter_map(Line::parse).collect())
}

/// `None` for a local file system.
pub fn network_of(dir: &Path) -> io::Result<Option<Network>> {
    let number = dir.metadata()?.dev();
    let device = Device { major: nix::sys::stat::major(number), minor: nix::sys::stat::minor(number) };
    Ok(table()?.iter().find(|line| line.device == device).and_then(Line::network))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn mount_options_decide_whether_a_lock_reaches_other_hosts() {
        let carries = |rest: &str| {
            let line = Line::parse(format!("36 25 0:45 / /a\\040home rw shared:1 - {rest}").as_bytes()).unwrap();
            assert_eq!(line.point, Path::new("/a home"));
            line.network().map(|network| network.carries_locks)
        };
        assert_eq!(carries("ext4 /dev/sda1 rw"), None);
        assert_eq!(carries("nfs4 filer:/home rw,vers=4.2,local_lock=none"), Some(true));
        assert_eq!(carries("nfs filer:/home rw,vers=3,local_lock=flock"), Some(true));
        assert_eq!(carries("nfs filer:/home rw,vers=3,nolock,local_lock=all"), Some(false));
        assert_eq!(carries("fuse.sshfs ann@filer: rw"), Some(false));
    }
}
