//! Between cadfs's types and the kernel's. This holds the one mapping from errors to errno.

use fuser::{Errno, FileAttr, FileType, FopenFlags, INodeNo, Request, TimeOrNow};

use crate::error::{Error, Kind};
use crate::model::{FileKind, Time};
use crate::sys;
use crate::vfs::{Attr, Caller, Opened};

pub fn errno(error: &Error) -> Errno {
    Errno::from_i32(match error.kind {
        Kind::NotFound => libc::ENOENT,
        Kind::Exists => libc::EEXIST,
        Kind::NotDirectory => libc::ENOTDIR,
        Kind::IsDirectory => libc::EISDIR,
        Kind::NotEmpty => libc::ENOTEMPTY,
        Kind::ReadOnly => libc::EROFS,
        Kind::Denied => libc::EACCES,
        Kind::Refused => libc::EPERM,
        Kind::Busy => libc::EBUSY,
        Kind::Invalid | Kind::Usage => libc::EINVAL,
        Kind::NameTooLong => libc::ENAMETOOLONG,
        Kind::TooLarge => libc::EFBIG,
        Kind::NoSpace => libc::ENOSPC,
        Kind::NoAttribute => libc::ENODATA,
        Kind::NoMoreData => libc::ENXIO,
        Kind::CrossView => libc::EXDEV,
        Kind::Stale => libc::ESTALE,
        Kind::Unsupported => libc::EOPNOTSUPP,
        Kind::MustWait | Kind::Damaged | Kind::Io | Kind::Offline | Kind::Diverged => libc::EIO,
    })
}

/// The caller, on the thread that reads requests.
pub fn caller(request: &Request) -> Caller {
    let nobody = u32::MAX;
    Caller {
        uid: request.uid().unwrap_or(nobody),
        gid: request.gid().unwrap_or(nobody),
        thread: request.pid(),
        may_wait: false,
    }
}

pub fn time(time: TimeOrNow) -> Time {
    match time {
        TimeOrNow::SpecificTime(time) => time.into(),
        TimeOrNow::Now => sys::file_clock(),
    }
}

pub fn kind(mode: u32, device: u32) -> FileKind {
    match mode & libc::S_IFMT {
        libc::S_IFIFO => FileKind::Fifo,
        libc::S_IFSOCK => FileKind::Socket,
        libc::S_IFCHR => FileKind::CharDevice(device),
        libc::S_IFBLK => FileKind::BlockDevice(device),
        _ => FileKind::File,
    }
}

pub fn attr(attr: &Attr) -> FileAttr {
    let (kind, rdev) = match attr.kind {
        FileKind::File => (FileType::RegularFile, 0),
        FileKind::Directory => (FileType::Directory, 0),
        FileKind::Symlink => (FileType::Symlink, 0),
        FileKind::Fifo => (FileType::NamedPipe, 0),
        FileKind::Socket => (FileType::Socket, 0),
        FileKind::CharDevice(device) => (FileType::CharDevice, device),
        FileKind::BlockDevice(device) => (FileType::BlockDevice, device),
    };
    FileAttr {
        ino: INodeNo(attr.ino),
        size: attr.size,
        blocks: attr.allocated.div_ceil(4096) * 8,
        atime: attr.atime.into(),
        mtime: attr.mtime.into(),
        ctime: attr.ctime.into(),
        crtime: attr.ctime.into(),
        kind,
        perm: attr.mode,
        nlink: attr.links,
        uid: attr.uid,
        gid: attr.gid,
        rdev,
        blksize: 4096,
        flags: 0,
    }
}

/// Inode zero is how the kernel is told to remember a name as missing.
pub fn missing() -> FileAttr {
    let time = Time::default();
    let keep = std::time::Duration::ZERO;
    let kind = FileKind::File;
    attr(&Attr {
        ino: 0,
        kind,
        size: 0,
        allocated: 0,
        links: 0,
        mode: 0,
        uid: 0,
        gid: 0,
        atime: time,
        mtime: time,
        ctime: time,
        keep,
    })
}

/// An inode's bytes change only through the kernel, so its cached pages are always good.
pub fn open_flags(opened: Opened) -> FopenFlags {
    let caching = if opened.direct { FopenFlags::FOPEN_DIRECT_IO } else { FopenFlags::FOPEN_KEEP_CACHE };
    if opened.handle == 0 { caching | FopenFlags::FOPEN_NOFLUSH } else { caching }
}
