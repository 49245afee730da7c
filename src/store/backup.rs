//! Copying a store that is in use. The journal and the packs only grow, so what was durable at one moment is a store.

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

use super::journal::Mark;
use super::{Claim, Store, journal, layout};
use crate::error::{Result, fail};

/// Returns how many bytes it copied, which are those that an earlier backup lacks.
fn copy_file(from: &Path, to: &Path, most: u64) -> Result<u64> {
    let mut source = File::open(from)?;
    let partial = to.with_extension("partial");
    let (len, time) = source.metadata().and_then(|meta| Ok((meta.len().min(most), meta.modified()?)))?;
    if to.metadata().is_ok_and(|meta| meta.len() == len && meta.modified().is_ok_and(|then| then == time)) {
        return Ok(0);
    }
    let had = to.metadata().map_or(0, |meta| meta.len());
    if (1..=len).contains(&had) && have_same_start([from, to], had)? {
        let mut copy = File::options().append(true).open(to)?;
        source.seek(SeekFrom::Start(had)).and_then(|_| io::copy(&mut source.take(len - had), &mut copy))?;
        return Ok(copy.set_modified(time).and_then(|()| copy.sync_all()).map(|()| len - had)?);
    }
    let mut copy = File::create(&partial)?;
    io::copy(&mut source.take(len), &mut copy)?;
    copy.set_modified(time).and_then(|()| copy.sync_all()).and_then(|()| fs::rename(partial, to))?;
    Ok(len)
}

/// The mark as the last backup left it. It is there until the backup is mounted, so whatever lies past it in the
/// journal is only what `fsck` or `export` wrote on opening it.
const BACKED_UP: &str = "journal/backed-up";

fn have_same_start(files: [&Path; 2], len: u64) -> io::Result<bool> {
    let digest =
        |file| blake3::Hasher::new().update_reader(File::open(file)?.take(len)).map(|hasher| hasher.finalize());
    Ok(digest(files[0])? == digest(files[1])?)
}

impl Store {
    /// From now on, no backup may replace what is recorded here.
    pub fn cease_to_be_backup(&self) -> Result<()> {
        let file = self.dir.join(BACKED_UP);
        if file.exists() { self.disk.remove(&file).and_then(|()| self.disk.sync_parent(&file)) } else { Ok(()) }
    }

    /// Puts an earlier backup back as it was written, so that its journal is the start of this one.
    fn rewind(&self, dir: &Path) -> Result<()> {
        let log = journal::log_path(dir);
        let shown = dir.display();
        let Ok(found) = log.metadata() else { return Ok(()) };
        let mark = fs::read(dir.join(BACKED_UP)).ok().and_then(|bytes| Mark::from_file(&bytes));
        if !have_same_start([&journal::log_path(&self.dir), &log], mark.map_or(found.len(), |mark| mark.journal))? {
            fail!(
                Refused, "{shown} holds history that this store lacks: another store has saved or been backed up there";
                "name a new directory; it has not been touched"
            );
        }
        if dir.join("index").exists() {
            fs::remove_dir_all(dir.join("index"))?;
        }
        let Some(mark) = mark else { return Ok(()) };
        self.disk.publish(&journal::mark_path(dir), &mark.to_file()?)?;
        Ok(File::options().write(true).open(log)?.set_len(mark.journal)?)
    }

    /// Makes `dir` a store with all that is durable now, or brings an earlier backup up to date. Returns how many
    /// bytes that took. No pack may be removed meanwhile. Cut short, it leaves the earlier backup whole.
    pub fn back_up(&self, dir: &Path, progress: &dyn Fn(&str)) -> Result<u64> {
        let shown = dir.display();
        let Some(_claim) = Claim::take(dir)? else {
            fail!(Busy, "{shown} is a store that is in use"; "name a new directory, or an earlier backup")
        };
        self.sync()?;
        let mark = *self.durable.lock();
        let mut log = File::open(journal::log_path(&self.dir))?;
        self.rewind(dir)?;
        if layout::prepare(&self.disk, dir)? < layout::FORMAT {
            layout::write_format(&self.disk, dir)?;
        }
        let packs = self.blobs.packs.numbers()?;
        let mut copied = 0;
        for (done, &pack) in packs.iter().filter(|pack| **pack <= mark.packs.pack).enumerate() {
            progress(&format!("Copying pack {} of {}", done + 1, packs.len()));
            let file = self.blobs.packs.file(pack)?;
            let most = if pack == mark.packs.pack { mark.packs.offset } else { u64::MAX };
            copied +=
                copy_file(file.path(), &dir.join("content").join(file.path().file_name().unwrap_or_default()), most)?;
        }
        for name in self.disk.list(&self.dir.join("work/recovered"))? {
            let [from, to] = [self.dir.as_path(), dir].map(|store| store.join("work/recovered").join(&name));
            copied += if from.is_file() { copy_file(&from, &to, u64::MAX)? } else { 0 };
        }
        File::open(dir.join("content"))?.sync_all()?;
        let mut copy = File::options().create(true).append(true).open(journal::log_path(dir))?;
        let had = log.seek(SeekFrom::Start(copy.metadata()?.len()))?;
        copied += io::copy(&mut log.take(mark.journal.saturating_sub(had)), &mut copy)?;
        copy.sync_all()?;
        self.disk.publish(&dir.join(BACKED_UP), &mark.to_file()?)?;
        self.disk.publish(&journal::mark_path(dir), &mark.to_file()?)?;
        // Only now does nothing need the packs that `gc` has removed.
        for name in self.disk.list(&dir.join("content"))? {
            if !self.dir.join("content").join(&name).exists() {
                fs::remove_file(dir.join("content").join(name))?;
            }
        }
        Ok(copied)
    }
}
