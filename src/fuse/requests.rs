//! Each of the kernel's requests, passed to `vfs` and answered. Locks are left to the kernel.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use fuser::{
    AccessFlags, BsdFileFlags, Errno, FileHandle, Filesystem, FopenFlags, Generation, INodeNo, InitFlags, KernelConfig,
    LockOwner, OpenFlags, Owner, RenameFlags, ReplyAttr, ReplyCreate, ReplyData, ReplyDirectoryPlus, ReplyEmpty,
    ReplyEntry, ReplyLseek, ReplyOpen, ReplyStatfs, ReplyWrite, ReplyXattr, Request, TimeOrNow, WriteFlags,
};

use super::convert;
use super::linger::Linger;
use super::pool::{Pool, survive};
use crate::error::{Kind, Result};
use crate::model::{FileKind, MAX_NAME};
use crate::sys::kernel::Feature;
use crate::vfs::{Attr, Caller, Changes, Found, OpenDirectory, Opened, RenameMode, Vfs, XattrMode};

pub struct Adapter {
    vfs: Vfs,
    pool: Pool,
    linger: Arc<Linger>,
    /// Opens need not come to us at all.
    skips_opens: bool,
}

/// A reply that can carry a `T`.
trait Answer<T>: Send + 'static {
    fn succeed(self, value: T);
    fn fail(self, errno: Errno);
}

macro_rules! answers {
    ($($type:ty, |$reply:ident, $value:tt: $carries:ty| $succeed:expr;)*) => {$(
        impl Answer<$carries> for $type {
            fn succeed(self, $value: $carries) {
                let $reply = self;
                $succeed
            }

            fn fail(self, errno: Errno) {
                self.error(errno);
            }
        }
    )*};
}

answers! {
    ReplyEmpty, |reply, (): ()| reply.ok();
    ReplyDirectoryPlus, |reply, (): ()| reply.ok();
    ReplyData, |reply, bytes: Vec<u8>| reply.data(&bytes);
    ReplyWrite, |reply, size: usize| reply.written(size as u32);
    ReplyLseek, |reply, offset: u64| reply.offset(offset as i64);
    ReplyAttr, |reply, attr: Attr| reply.attr(&attr.keep, &convert::attr(&attr));
    ReplyEntry, |reply, attr: Attr| reply.entry(&attr.keep, &convert::attr(&attr), Generation(0));
    ReplyEntry, |reply, found: Found| match found {
        Found::Node(attr) => reply.succeed(attr),
        Found::Missing(keep) => reply.entry(&keep, &convert::missing(), Generation(0)),
    };
    ReplyOpen, |reply, opened: OpenDirectory| {
        let cached = FopenFlags::FOPEN_CACHE_DIR | FopenFlags::FOPEN_KEEP_CACHE;
        reply.opened(FileHandle(opened.handle), if opened.is_cached { cached } else { FopenFlags::empty() });
    };
    ReplyOpen, |reply, opened: Opened| reply.opened(FileHandle(opened.handle), convert::open_flags(opened));
    ReplyCreate, |reply, (attr, opened): (Attr, Opened)| {
        reply.created(&attr.keep, &convert::attr(&attr), Generation(0), FileHandle(opened.handle), convert::open_flags(opened));
    };
    ReplyXattr, |reply, (bytes, room): (Vec<u8>, u32)| match room as usize {
        0 => reply.size(bytes.len() as u32),
        room if room < bytes.len() => reply.error(Errno::ERANGE),
        _ => reply.data(&bytes),
    };
    ReplyStatfs, |reply, (block, [blocks, free], [files, free_files]): (u64, [u64; 2], [u64; 2])| {
        reply.statfs(blocks, free, free, files, free_files, block as u32, MAX_NAME as u32, block as u32);
    };
}

fn answer<T>(vfs: &Vfs, reply: impl Answer<T>, result: Result<T>) {
    match result {
        Ok(value) => reply.succeed(value),
        Err(error) => {
            vfs.note_error(&error);
            reply.fail(convert::errno(&error));
        }
    }
}

fn owned(name: &OsStr) -> Vec<u8> {
    name.as_bytes().to_vec()
}

impl Adapter {
    pub fn new(vfs: Vfs, linger: Arc<Linger>) -> Self {
        Self { vfs, pool: Pool::default(), linger, skips_opens: false }
    }

    /// Tries the request here, and if it has to wait, again in the pool.
    fn serve<T, R: Answer<T>>(
        &self,
        request: &Request,
        reply: R,
        action: impl Fn(&Vfs, &Caller) -> Result<T> + Send + 'static,
    ) {
        self.serve_with(request, reply, move |vfs, caller, _| action(vfs, caller));
    }

    fn serve_with<T, R: Answer<T>>(
        &self,
        request: &Request,
        mut reply: R,
        action: impl Fn(&Vfs, &Caller, &mut R) -> Result<T> + Send + 'static,
    ) {
        let caller = convert::caller(request);
        survive(|| match action(&self.vfs, &caller, &mut reply) {
            Err(error) if error.kind == Kind::MustWait => self.defer(caller, reply, action),
            result => {
                answer(&self.vfs, reply, result);
                self.linger.wait();
            }
        });
    }

    fn defer<T, R: Answer<T>>(
        &self,
        caller: Caller,
        mut reply: R,
        action: impl Fn(&Vfs, &Caller, &mut R) -> Result<T> + Send + 'static,
    ) {
        let vfs = self.vfs.clone();
        self.pool.run(Box::new(move || {
            let result = action(&vfs, &Caller { may_wait: true, ..caller }, &mut reply);
            answer(&vfs, reply, result);
        }));
    }
}

impl Filesystem for Adapter {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> std::io::Result<()> {
        let mut wanted = InitFlags::FUSE_WRITEBACK_CACHE
            | InitFlags::FUSE_ATOMIC_O_TRUNC
            | InitFlags::FUSE_DO_READDIRPLUS
            | InitFlags::FUSE_PARALLEL_DIROPS
            | InitFlags::FUSE_CACHE_SYMLINKS;
        wanted.set(InitFlags::FUSE_HANDLE_KILLPRIV_V2, Feature::KillPrivileges.is_allowed());
        let refused = |what: &str| std::io::Error::other(format!("the kernel refused {what}"));
        config.add_capabilities(wanted & config.capabilities()).map_err(|_| refused("its own capabilities"))?;
        config.set_max_write(1 << 20).map_err(|_| refused("the size of writes"))?;
        // A release beyond this limit is held back, and a later look could overtake it.
        config.set_max_background(u16::MAX).map_err(|_| refused("the number of background requests"))?;
        self.skips_opens = self.vfs.options.read_only
            && !self.vfs.options.is_run
            && config.capabilities().contains(InitFlags::FUSE_NO_OPEN_SUPPORT);
        Ok(())
    }

    fn lookup(&self, request: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let name = owned(name);
        self.serve(request, reply, move |vfs, caller| vfs.lookup(caller, parent.0, &name));
    }

    fn forget(&self, _: &Request, ino: INodeNo, count: u64) {
        survive(|| self.vfs.forget(ino.0, count));
    }

    fn getattr(&self, request: &Request, ino: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        self.serve(request, reply, move |vfs, _| vfs.attr(ino.0));
    }

    fn setattr(
        &self,
        request: &Request,
        ino: INodeNo,
        mode: Option<u32>,
        uid: Option<u32>,
        gid: Option<u32>,
        size: Option<u64>,
        atime: Option<TimeOrNow>,
        mtime: Option<TimeOrNow>,
        ctime: Option<SystemTime>,
        handle: Option<FileHandle>,
        _: Option<SystemTime>,
        _: Option<SystemTime>,
        _: Option<SystemTime>,
        _: Option<BsdFileFlags>,
        drops_privileges: bool,
        reply: ReplyAttr,
    ) {
        let changes = Changes {
            mode: mode.map(|mode| mode as u16),
            uid,
            gid,
            size,
            atime: atime.map(convert::time),
            mtime: mtime.map(convert::time),
            ctime: ctime.map(Into::into),
            by_handle: handle.is_some_and(|handle| handle.0 != 0),
            drops_privileges,
        };
        self.serve(request, reply, move |vfs, caller| vfs.set_attributes(caller, ino.0, &changes));
    }

    fn readlink(&self, request: &Request, ino: INodeNo, reply: ReplyData) {
        self.serve(request, reply, move |vfs, caller| vfs.read_link(caller, ino.0));
    }

    fn mknod(
        &self,
        request: &Request,
        parent: INodeNo,
        name: &OsStr,
        mode: u32,
        _: u32,
        device: u32,
        _: Owner,
        reply: ReplyEntry,
    ) {
        let name = owned(name);
        let kind = convert::kind(mode, device);
        self.serve(request, reply, move |vfs, caller| vfs.make(caller, parent.0, &name, kind, mode as u16, b""));
    }

    fn mkdir(&self, request: &Request, parent: INodeNo, name: &OsStr, mode: u32, _: u32, _: Owner, reply: ReplyEntry) {
        let name = owned(name);
        let kind = FileKind::Directory;
        self.serve(request, reply, move |vfs, caller| vfs.make(caller, parent.0, &name, kind, mode as u16, b""));
    }

    fn symlink(&self, request: &Request, parent: INodeNo, name: &OsStr, target: &Path, _: Owner, reply: ReplyEntry) {
        let name = owned(name);
        let target = owned(target.as_os_str());
        self.serve(request, reply, move |vfs, caller| {
            vfs.make(caller, parent.0, &name, FileKind::Symlink, 0o777, &target)
        });
    }

    fn unlink(&self, request: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        let name = owned(name);
        self.serve(request, reply, move |vfs, caller| vfs.remove(caller, parent.0, &name, false));
    }

    fn rmdir(&self, request: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        let name = owned(name);
        self.serve(request, reply, move |vfs, caller| vfs.remove(caller, parent.0, &name, true));
    }

    fn rename(
        &self,
        request: &Request,
        parent: INodeNo,
        name: &OsStr,
        new_parent: INodeNo,
        new_name: &OsStr,
        flags: RenameFlags,
        _: Option<Owner>,
        reply: ReplyEmpty,
    ) {
        let mode = match flags {
            RenameFlags::RENAME_NOREPLACE => RenameMode::NoReplace,
            RenameFlags::RENAME_EXCHANGE => RenameMode::Exchange,
            _ if flags.is_empty() => RenameMode::Replace,
            _ => return reply.error(Errno::EINVAL),
        };
        let name = owned(name);
        let new_name = owned(new_name);
        self.serve(request, reply, move |vfs, caller| {
            vfs.rename(caller, (parent.0, &name), (new_parent.0, &new_name), mode)
        });
    }

    fn link(&self, request: &Request, ino: INodeNo, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let name = owned(name);
        self.serve(request, reply, move |vfs, caller| vfs.link(caller, ino.0, parent.0, &name));
    }

    fn open(&self, request: &Request, ino: INodeNo, flags: OpenFlags, drops_privileges: bool, reply: ReplyOpen) {
        if self.skips_opens {
            return reply.error(Errno::ENOSYS);
        }
        self.serve(request, reply, move |vfs, caller| {
            let opened = vfs.open(caller, ino.0, flags.0)?;
            if drops_privileges { vfs.drop_privileges(caller, ino.0).map(|()| opened) } else { Ok(opened) }
        });
    }

    fn create(
        &self,
        request: &Request,
        parent: INodeNo,
        name: &OsStr,
        mode: u32,
        _: u32,
        flags: i32,
        _: bool,
        _: Owner,
        reply: ReplyCreate,
    ) {
        let name = owned(name);
        let exclusive = flags & libc::O_EXCL != 0;
        self.serve(request, reply, move |vfs, caller| {
            vfs.create(caller, parent.0, Some(&name), mode as u16, exclusive)
        });
    }

    fn tmpfile(
        &self,
        request: &Request,
        parent: INodeNo,
        mode: u32,
        _: u32,
        _: i32,
        _: bool,
        _: Owner,
        reply: ReplyCreate,
    ) {
        self.serve(request, reply, move |vfs, caller| vfs.create(caller, parent.0, None, mode as u16, false));
    }

    fn read(
        &self,
        request: &Request,
        ino: INodeNo,
        _: FileHandle,
        offset: u64,
        size: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        self.serve(request, reply, move |vfs, caller| vfs.read(caller, ino.0, offset, size as usize));
    }

    fn write(
        &self,
        request: &Request,
        ino: INodeNo,
        _: FileHandle,
        offset: u64,
        bytes: &[u8],
        flags: WriteFlags,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyWrite,
    ) {
        let write = move |vfs: &Vfs, caller: &Caller, bytes: &[u8]| {
            vfs.write(caller, ino.0, offset, bytes, flags.contains(WriteFlags::FUSE_WRITE_CACHE))?;
            if flags.contains(WriteFlags::FUSE_WRITE_KILL_SUIDGID) {
                vfs.drop_privileges(caller, ino.0)?;
            }
            Ok(bytes.len())
        };
        let caller = convert::caller(request);
        // The bytes are copied only if they have to outlive the request's buffer.
        survive(|| match write(&self.vfs, &caller, bytes) {
            Err(crate::error::Error { kind: Kind::MustWait, .. }) => {
                let bytes = bytes.to_vec();
                self.defer(caller, reply, move |vfs, caller, _| write(vfs, caller, &bytes));
            }
            result => {
                answer(&self.vfs, reply, result);
                // Large writes stream in the background, and their writer needs the core.
                if bytes.len() < 64 << 10 {
                    self.linger.wait();
                }
            }
        });
    }

    fn flush(&self, request: &Request, ino: INodeNo, handle: FileHandle, _: LockOwner, reply: ReplyEmpty) {
        if self.skips_opens {
            return reply.error(Errno::ENOSYS);
        }
        self.serve(request, reply, move |vfs, caller| vfs.flush(caller, ino.0, handle.0));
    }

    fn release(
        &self,
        _: &Request,
        ino: INodeNo,
        handle: FileHandle,
        _: OpenFlags,
        _: Option<LockOwner>,
        _: bool,
        reply: ReplyEmpty,
    ) {
        reply.ok();
        survive(|| self.vfs.release(ino.0, handle.0).into_iter().for_each(|rest| self.pool.run(rest)));
        self.linger.wait();
    }

    fn fsync(&self, request: &Request, ino: INodeNo, _: FileHandle, _: bool, reply: ReplyEmpty) {
        self.serve(request, reply, move |vfs, caller| vfs.sync(caller, ino.0));
    }

    fn fsyncdir(&self, request: &Request, ino: INodeNo, _: FileHandle, _: bool, reply: ReplyEmpty) {
        self.serve(request, reply, move |vfs, caller| vfs.sync(caller, ino.0));
    }

    fn opendir(&self, request: &Request, ino: INodeNo, _: OpenFlags, reply: ReplyOpen) {
        self.serve(request, reply, move |vfs, caller| vfs.open_directory(caller, ino.0));
    }

    fn readdirplus(&self, request: &Request, ino: INodeNo, handle: FileHandle, offset: u64, reply: ReplyDirectoryPlus) {
        self.serve_with(request, reply, move |vfs, caller, reply| {
            vfs.list(caller, (ino.0, handle.0), offset, &mut |name, attr, next| {
                reply.add(
                    INodeNo(attr.ino),
                    next,
                    OsStr::from_bytes(name),
                    &attr.keep,
                    &convert::attr(attr),
                    Generation(0),
                )
            })
        });
    }

    fn releasedir(&self, _: &Request, _: INodeNo, handle: FileHandle, _: OpenFlags, reply: ReplyEmpty) {
        reply.ok();
        self.vfs.close_directory(handle.0);
        self.linger.wait();
    }

    fn statfs(&self, request: &Request, _: INodeNo, reply: ReplyStatfs) {
        self.serve(request, reply, |vfs, _| vfs.capacity());
    }

    fn access(&self, request: &Request, ino: INodeNo, mask: AccessFlags, reply: ReplyEmpty) {
        self.serve(request, reply, move |vfs, caller| vfs.access(caller, ino.0, mask.bits() as u16));
    }

    fn setxattr(
        &self,
        request: &Request,
        ino: INodeNo,
        name: &OsStr,
        value: &[u8],
        flags: i32,
        _: u32,
        reply: ReplyEmpty,
    ) {
        let mode = match flags {
            libc::XATTR_CREATE => XattrMode::Create,
            libc::XATTR_REPLACE => XattrMode::Replace,
            _ => XattrMode::Set,
        };
        let name = owned(name);
        let value = value.to_vec();
        self.serve(request, reply, move |vfs, caller| vfs.set_xattr(caller, ino.0, &name, Some(&value), mode));
    }

    fn removexattr(&self, request: &Request, ino: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        let name = owned(name);
        self.serve(request, reply, move |vfs, caller| vfs.set_xattr(caller, ino.0, &name, None, XattrMode::Replace));
    }

    fn getxattr(&self, request: &Request, ino: INodeNo, name: &OsStr, room: u32, reply: ReplyXattr) {
        let name = owned(name);
        self.serve(request, reply, move |vfs, caller| Ok((vfs.xattr(caller, ino.0, &name)?, room)));
    }

    fn listxattr(&self, request: &Request, ino: INodeNo, room: u32, reply: ReplyXattr) {
        self.serve(request, reply, move |vfs, caller| Ok((vfs.xattr_names(caller, ino.0)?, room)));
    }

    fn fallocate(
        &self,
        request: &Request,
        ino: INodeNo,
        _: FileHandle,
        offset: u64,
        length: u64,
        mode: i32,
        reply: ReplyEmpty,
    ) {
        self.serve(request, reply, move |vfs, caller| {
            vfs.allocate(caller, ino.0, offset..offset.saturating_add(length), mode)
        });
    }

    fn lseek(&self, request: &Request, ino: INodeNo, _: FileHandle, offset: i64, whence: i32, reply: ReplyLseek) {
        self.serve(request, reply, move |vfs, caller| {
            vfs.seek(caller, ino.0, offset as u64, whence == libc::SEEK_HOLE)
        });
    }
}
