//! `export --git` of a database's tree: a commit for each check-in.

use std::collections::BTreeSet;
use std::path::Path;

use super::answers::ExportedHistory;
use super::committing::{Committer, Files, drop_gits, unclean, words};
use crate::command::scope::Scope;
use crate::error::{Kind, Result};
use crate::git::{self, Writer};
use crate::model::{Checkin, Db, ObjectPath, Signed};
use crate::repo::{Tx, databases, sharing, tree};
use crate::text;

/// Writes the check-ins up to number `last` that changed a file beneath `dir`.
pub fn export(scope: &Scope, tx: &Tx, db: &Db, last: u64, dir: &ObjectPath, out: &Path) -> Result<ExportedHistory> {
    let mut git = Writer::create(out)?;
    let mut committer = Committer::new(tx, dir, &mut git);
    let mut write = || {
        let mut tip = None;
        for Checkin { number, author, time, message, remarks, .. } in
            databases::checkins(tx, db)?.into_iter().take(last as usize)
        {
            scope.go_on(&format!("Exporting check-in {number} of {last}"))?;
            let view = databases::view_after(tx, db, number)?.ok_or(Kind::NotFound)?;
            let changes = databases::changes_of(tx, db, number)?.into_iter().filter(|change| !change.is_dir);
            let paths: BTreeSet<_> = changes.flat_map(|change| change.from.into_iter().chain([change.path])).collect();
            let mut files = Files::new();
            for path in paths.into_iter().filter(|path| path.is_within(dir) && path != dir) {
                let entry = tree::visible(tx, &view, &path)?.filter(|entry| !entry.is_dir());
                files.push((path, entry));
            }
            drop_gits(&mut files);
            if !files.is_empty() {
                let contents: Vec<_> = files.iter().filter_map(|(_, entry)| Some(entry.as_ref()?.content)).collect();
                sharing::fetch(scope.repo(), &contents, scope.progress)?;
                let message =
                    format!("{}\n\nCheck-in: {db}:c{number}", if message.is_empty() { "No message" } else { &message });
                // A colleague may have put anything there.
                let written =
                    remarks.original.map(|original| original.author).filter(|author| git::is_signature(author));
                let words = Signed { author: written.unwrap_or_default(), ..words(&author, time, &message) };
                tip = Some(committer.commit(&words, tip.as_slice(), &files, &view)?);
            }
        }
        tip.map(|tip| committer.git.name(&[git::BRANCHES, b"main"].concat(), tip, None)).transpose()
    };
    let head = write();
    let commits = committer.commits;
    let mut notes = committer.notes;
    notes.extend(unclean(git.finish(head.clone())?));
    Ok(ExportedHistory { notes, commits, refs: head?.iter().map(|name| text::printable(name)).collect() })
}
