//! A place for a store that will be thrown away.

/// It is in memory where there is room, since the index syncs its own files whatever the `Disk`.
pub fn dir() -> tempfile::TempDir {
    let room =
        nix::sys::statvfs::statvfs("/dev/shm").map_or(0, |stats| stats.blocks_available() * stats.fragment_size());
    let place = if room > 1 << 30 { "/dev/shm".into() } else { std::env::temp_dir() };
    tempfile::Builder::new().prefix("cadfs-scratch-").tempdir_in(place).unwrap()
}
