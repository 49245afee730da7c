//! The parts of the file interface that pjdfstest and fsx do not reach.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::Write;
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, FileTypeExt, MetadataExt, OpenOptionsExt};
use std::os::unix::net::{UnixListener, UnixStream};

use nix::fcntl::{AT_FDCWD, AtFlags, RenameFlags, renameat2};
use nix::unistd::{Whence, linkat, lseek};

use crate::support::{Mount, errno};

#[test]
fn attributes_links_and_odd_names_survive_a_remount() {
    let m = Mount::new();
    let odd = m.point.join(OsStr::from_bytes(b"caf\xe9\n"));
    fs::write(&odd, "latin").unwrap();
    m.sh("echo 1 > a; ln a b; echo 2 > b; chown 7:8 a; chmod 4751 a; ln -s a link; mkfifo fifo; touch -d '1969-01-02 03:04:05.123456789Z' a");
    xattr::set(m.path("b"), "user.note", b"\0bytes").unwrap();
    let listener = UnixListener::bind(m.path("socket")).unwrap();
    UnixStream::connect(m.path("socket")).unwrap();
    drop(listener);
    for _ in 0..2 {
        assert_eq!(
            m.sh("TZ=UTC stat -c '%h %u %g %a %y' a b | uniq; test a -ef b"),
            "2 7 8 4751 1969-01-02 03:04:05.123456789 +0000\n"
        );
        assert_eq!(xattr::get(m.path("a"), "user.note").unwrap().unwrap(), b"\0bytes");
        assert_eq!(
            m.sh("echo through > fifo & cat fifo link a@2 caf*; wait; cadfs log caf* | wc -l"),
            "through\n2\n2\nlatin1\n"
        );
        assert!(fs::metadata(m.path("socket")).unwrap().file_type().is_socket());
        m.rebuild_index();
    }
    xattr::remove(m.path("a"), "user.note").unwrap();
    assert_eq!(xattr::list(m.path("b")).unwrap().count(), 0);
}

#[test]
fn holes_take_no_space_and_can_be_found() {
    let m = Mount::new();
    File::create(m.path("f")).unwrap().write_all_at(b"end", 100 << 30).unwrap();
    m.sh("fallocate -l 1G g; echo data > h; fallocate -p -o 0 -l 2 h");
    m.remount();
    let file = File::open(m.path("f")).unwrap();
    assert_eq!([lseek(&file, 0, Whence::SeekData), lseek(&file, 0, Whence::SeekHole)], [Ok(100 << 30), Ok(0)]);
    assert!(file.metadata().unwrap().blocks() < 100 && m.json("stats")["content_bytes"].as_u64().unwrap() < 1 << 20);
    assert_eq!(m.sh("tail -c 3 f; stat -c %s g; cat h"), "end1073741824\n\0\0ta\n");
    assert_eq!(errno(File::create(m.path("huge")).unwrap().set_len(1 << 50)), Some(libc::EFBIG));
}

#[test]
#[allow(unsafe_code)]
fn a_shared_mapping_is_saved_when_it_ends() {
    let m = Mount::new();
    m.write("f", "before");
    // SAFETY: nothing else changes the file while it is mapped.
    let mut mapped =
        unsafe { memmap2::MmapMut::map_mut(&File::options().read(true).write(true).open(m.path("f")).unwrap()) }
            .unwrap();
    mapped[..5].copy_from_slice(b"AFTER");
    assert_eq!(m.sh("cat f"), "AFTERe");
    drop(mapped);
    assert_eq!(m.texts("f"), ["before", "AFTERe"]);
}

#[test]
fn locks_exclude_across_a_save() {
    let m = Mount::new();
    m.write("f", "1");
    let [first, second] = [(); 2].map(|()| File::options().read(true).write(true).open(m.path("f")).unwrap());
    let range = libc::flock { l_type: libc::F_WRLCK as i16, l_whence: 0, l_start: 0, l_len: 1, l_pid: 0 };
    let lock = |file: &File| nix::fcntl::fcntl(file, nix::fcntl::FcntlArg::F_OFD_SETLK(&range)).err();
    assert_eq!([lock(&first), lock(&second)], [None, Some(nix::Error::EAGAIN)]);
    drop((first, second));
    let reader = File::open(m.path("f")).unwrap();
    reader.lock().unwrap();
    m.sh("echo 2 > f; cadfs checkin f --to project; cadfs context create c; cadfs context use c; if flock -n f true; then false; fi");
    drop(reader);
    m.sh("flock -n f true");
}

#[test]
fn rename_flags_and_unnamed_files_work() {
    let m = Mount::new();
    m.sh("echo -n a > a; echo -n b > b; mkdir d; echo -n x > d/x");
    let rename = |from, to, flags| renameat2(AT_FDCWD, &m.path(from), AT_FDCWD, &m.path(to), flags);
    assert_eq!(rename("a", "b", RenameFlags::RENAME_NOREPLACE), Err(nix::Error::EEXIST));
    rename("a", "b", RenameFlags::RENAME_EXCHANGE).unwrap();
    assert_eq!([m.texts("a"), m.texts("b")], [["a", "b"], ["b", "a"]]);
    rename("a", "d", RenameFlags::RENAME_EXCHANGE).unwrap();
    assert_eq!([m.read("a/x"), m.read("d")], ["x", "b"]);

    let mut unnamed = File::options().write(true).custom_flags(libc::O_TMPFILE).open(&m.point).unwrap();
    unnamed.write_all(b"linked").unwrap();
    assert_eq!(m.list(""), ["a", "b", "d"]);
    let by_descriptor = format!("/proc/self/fd/{}", unnamed.as_raw_fd());
    linkat(AT_FDCWD, by_descriptor.as_str(), AT_FDCWD, &m.path("new"), AtFlags::AT_SYMLINK_FOLLOW).unwrap();
    assert_eq!(m.texts("new"), ["linked"]);
    drop(unnamed);
    assert_eq!(m.texts("new"), ["linked"]);
}

#[test]
fn an_unlinked_file_goes_on_working_and_leaves_nothing() {
    let m = Mount::new();
    m.write("f", "saved");
    let file = File::options().read(true).write(true).open(m.path("f")).unwrap();
    fs::remove_file(m.path("f")).unwrap();
    file.write_all_at(b" more", 5).and_then(|()| file.sync_all()).unwrap();
    m.ctl("gc --drop-cache");
    nix::fcntl::posix_fadvise(&file, 0, 0, nix::fcntl::PosixFadviseAdvice::POSIX_FADV_DONTNEED).unwrap();
    assert_eq!((std::io::read_to_string(&file).unwrap().as_str(), file.metadata().unwrap().nlink()), ("saved more", 0));
    drop(file);
    assert_eq!((m.list("").len(), m.texts("f")), (0, vec!["saved".into()]));
}

#[test]
fn a_listing_of_a_changing_directory_repeats_and_skips_nothing() {
    let m = Mount::new();
    let names: Vec<_> = (0..1500).map(|n| format!("stays-{n:04}")).collect();
    names.iter().for_each(|name| m.write(name, ""));
    let mut seen = Vec::new();
    for (item, n) in fs::read_dir(&m.point).unwrap().zip(0..) {
        let name = item.unwrap().file_name().into_string().unwrap();
        if name.starts_with("stays") {
            fs::remove_file(m.path(&name)).unwrap();
            m.write(&format!("{}-{n}", ["a", "z"][n % 2]), "");
            seen.push(name);
        }
    }
    seen.sort();
    assert_eq!(seen, names);
}
