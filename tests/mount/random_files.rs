//! Random file operations, done on a mount and on a plain directory, which must agree.

use std::collections::BTreeMap;
use std::fs::{self, File, Permissions};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use nix::fcntl::{AT_FDCWD, RenameFlags, renameat2};

use crate::support::{Mount, noise, scaled};

const NAMES: [&str; 4] = ["a", "b", "c", "a~"];

struct Side {
    top: PathBuf,
    open: [Option<File>; 3],
}

fn random_path(random: &mut fastrand::Rng) -> String {
    (0..[1, 1, 1, 2, 2, 3][random.usize(..6)]).map(|_| NAMES[random.usize(..NAMES.len())]).collect::<Vec<_>>().join("/")
}

fn digest(bytes: &[u8]) -> String {
    format!("{} bytes, {:08x}", bytes.len(), crc32fast::hash(bytes))
}

impl Side {
    /// Does the operation that `seed` stands for, and says what it was and what came of it.
    fn step(&mut self, seed: u64) -> String {
        let random = &mut fastrand::Rng::with_seed(seed);
        let first = random_path(random);
        let second = random_path(random);
        let slot = random.usize(..3);
        let most = [10, 9000, 400_000][random.usize(..3)];
        let a = self.top.join(&first);
        let b = self.top.join(&second);
        let offset = random.u64(..most);
        let bytes = noise(seed, random.usize(..most as usize));
        let done = |result: io::Result<()>| result.map(|()| String::new());
        let file = self.open[slot].as_ref().ok_or(io::Error::from_raw_os_error(libc::EBADF));
        let (what, result) = match random.u8(..24) {
            0..4 => ("write", done(fs::write(a, bytes))),
            4 | 5 => ("mkdir", done(fs::create_dir(a))),
            6 => ("rmdir", done(fs::remove_dir(a))),
            7 | 8 => ("unlink", done(fs::remove_file(a))),
            9..12 => ("rename", done(fs::rename(a, b))),
            12 => (
                "exchange",
                done(renameat2(AT_FDCWD, &a, AT_FDCWD, &b, RenameFlags::RENAME_EXCHANGE).map_err(Into::into)),
            ),
            13 => ("link", done(fs::hard_link(a, b))),
            14 => ("symlink", done(std::os::unix::fs::symlink(NAMES[slot], a))),
            15 => ("chmod", done(fs::set_permissions(a, Permissions::from_mode(0o700 | random.u32(..0o100))))),
            16 => ("truncate", done(nix::unistd::truncate(&a, offset as i64).map_err(Into::into))),
            17 | 18 => {
                let opened = File::options().read(true).write(true).create(true).truncate(random.bool()).open(a);
                ("open", done(opened.map(|file| self.open[slot] = Some(file))))
            }
            19 => ("close", done(self.open[slot].take().map_or(Ok(()), |file| Ok(nix::unistd::close(file)?)))),
            20 | 21 => ("pwrite", done(file.and_then(|file| file.write_all_at(&bytes, offset)))),
            22 if random.bool() => ("ftruncate", done(file.and_then(|file| file.set_len(offset)))),
            22 => ("fsync", done(file.and_then(File::sync_all))),
            _ => {
                let mut buffer = vec![0; 1 << 20];
                let forgotten = file.inspect(|file| {
                    nix::fcntl::posix_fadvise(file, 0, 0, nix::fcntl::PosixFadviseAdvice::POSIX_FADV_DONTNEED).unwrap();
                });
                ("pread", forgotten.and_then(|file| file.read_at(&mut buffer, 0)).map(|len| digest(&buffer[..len])))
            }
        };
        let subject = match what {
            "rename" | "exchange" | "link" => format!("{first} {second}"),
            "open" | "symlink" => format!("{first} {slot}"),
            "close" | "pwrite" | "ftruncate" | "fsync" | "pread" => slot.to_string(),
            _ => first,
        };
        format!("{what} {subject} {:?}", result.map_err(|error| error.raw_os_error()))
    }

    fn is_open(&self, name: &Path) -> bool {
        let ino = fs::symlink_metadata(self.top.join(name)).unwrap().ino();
        self.open.iter().flatten().any(|file| file.metadata().unwrap().ino() == ino)
    }

    /// Each name with its mode, its link count and what it holds.
    fn survey(&self) -> BTreeMap<PathBuf, (u32, u64, String)> {
        let mut found = BTreeMap::new();
        let mut pending = vec![self.top.clone()];
        while let Some(dir) = pending.pop() {
            for path in fs::read_dir(dir).unwrap().map(|item| item.unwrap().path()) {
                let meta = fs::symlink_metadata(&path).unwrap();
                let holds = match fs::read_link(&path) {
                    Ok(target) => target.display().to_string(),
                    _ if meta.is_dir() => String::new(),
                    _ => digest(&fs::read(&path).unwrap()),
                };
                found.insert(path.strip_prefix(&self.top).unwrap().to_owned(), (meta.mode(), meta.nlink(), holds));
                pending.extend(meta.is_dir().then_some(path));
            }
        }
        found
    }
}

fn run(seed: u64) {
    let m = Mount::new();
    fs::create_dir(m.dir.join("plain")).unwrap();
    let [mut plain, mut mounted] =
        [m.dir.join("plain"), m.point.clone()].map(|top| Side { top, open: Default::default() });
    let mut story = format!("seed {seed}");
    let mut recorded = BTreeMap::new();
    for step in 0..200 {
        let expected = plain.step(seed * 1000 + step);
        if expected.contains("Ok(") {
            story += &format!("; {}", expected.split(" Ok(").next().unwrap());
        }
        assert_eq!(mounted.step(seed * 1000 + step), expected, "{story}");
        if step % 100 == 99 {
            (plain.open, mounted.open) = Default::default();
            if step < 100 { m.remount() } else { m.rebuild_index() }
        }
        let tree = plain.survey();
        assert_eq!(mounted.survey(), tree, "{story}");
        // Renaming a young file makes it a temporary, and a version is out of reach while its directory is gone.
        let moves = ["rename", "unlink", "exchange", "rmdir", "chmod"].iter().any(|word| expected.starts_with(word));
        recorded.retain(|version: &String, _| {
            !moves || fs::symlink_metadata(m.path(version)).is_ok_and(|meta| meta.is_file())
        });
        for (path, (mode, _, holds)) in tree {
            let name = path.to_str().unwrap();
            if mode & libc::S_IFMT == libc::S_IFREG && !name.contains('~') && !plain.is_open(&path) {
                let number = fs::read_link(m.path(&format!("{name}@/current")))
                    .unwrap_or_else(|error| panic!("{name}: {error}: {story}"));
                recorded
                    .entry(format!("{name}@private:{}", number.display()))
                    .and_modify(|old| assert_eq!(*old, holds, "{name}: {story}"))
                    .or_insert(holds);
            }
        }
        for (version, holds) in recorded.iter().filter(|_| step % 20 == 19) {
            assert_eq!(
                fs::read(m.path(version)).map(|bytes| digest(&bytes)).ok().as_ref(),
                Some(holds),
                "{version}: {story}"
            );
        }
    }
    m.finish();
}

#[test]
fn random_file_operations_match_a_plain_directory() {
    let failed: Vec<_> =
        (0..scaled(8, 500) as u64).filter(|seed| std::panic::catch_unwind(|| run(*seed)).is_err()).collect();
    assert_eq!(failed, [0; 0], "these seeds failed");
}
