//! A small ext4 disk in a file, to fill up or to cut the power to.

use std::path::{Path, PathBuf};
use std::process::Command;

pub struct LoopDisk {
    pub point: PathBuf,
    dir: tempfile::TempDir,
}

fn run(command: &mut Command) {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", super::text(&output));
}

impl LoopDisk {
    pub fn new(mebibytes: u64) -> Self {
        Self::from_image(|image| {
            std::fs::File::create(image).unwrap().set_len(mebibytes << 20).unwrap();
            run(Command::new("/sbin/mkfs.ext4")
                .args(["-q", "-m", "0", "-b", "4096", "-E", "lazy_itable_init=0"])
                .arg(image));
        })
    }

    fn from_image(make: impl FnOnce(&Path)) -> Self {
        let dir = tempfile::Builder::new().prefix("cadfs-disk-").tempdir().unwrap();
        let image = dir.path().join("image");
        let point = dir.path().join("disk");
        make(&image);
        std::fs::create_dir(&point).unwrap();
        // A long commit interval keeps ext4 from making durable what cadfs has not asked it to.
        run(Command::new("mount").args(["-o", "loop,commit=600"]).arg(&image).arg(&point));
        Self { point, dir }
    }

    /// The image as a power cut would leave it. Nothing may be writing to it. This starts no program, since a child
    /// would wait for a stopped daemon as it closed the files that it inherits.
    pub fn cut_power(&self) -> PathBuf {
        let copy = self.dir.path().join("copy");
        std::fs::copy(self.dir.path().join("image"), &copy).unwrap();
        copy
    }

    pub fn restart(copy: &Path) -> Self {
        Self::from_image(|image| std::fs::rename(copy, image).unwrap())
    }
}

impl Drop for LoopDisk {
    fn drop(&mut self) {
        nix::mount::umount2(&self.point, nix::mount::MntFlags::MNT_DETACH).unwrap();
    }
}
