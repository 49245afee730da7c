//! `context merge`.

use super::answers::MergedContext;
use super::syntax;
use crate::command::action::Action;
use crate::command::answer::Either;
use crate::command::fields::OfPath;
use crate::command::merging::{Merged, combine_all, in_full};
use crate::command::scope::Scope;
use crate::error::Result;
use crate::formats::merge::Settlement;
use crate::model::{FileKind, Name};
use crate::repo::contexts::{self, Side};
use crate::repo::editing::Sides;
use crate::repo::{sharing, tree};

impl syntax::ContextMerge {
    /// The plain files that both have changed.
    fn contested(&self, scope: &Scope, into: &Name) -> Result<Vec<Sides>> {
        let mut all = Vec::new();
        let mut tx = scope.repo().rehearse(scope.author);
        contexts::merge(&mut tx, &self.name, into, Some(Side::Target), true, &mut |tx, path, [ours, theirs]| {
            if ours.kind == FileKind::File && theirs.kind == FileKind::File {
                all.push(Sides::of(tx, path, ours.clone(), theirs.clone())?);
            }
            Ok(None)
        })?;
        Ok(all)
    }
}

impl Action for syntax::ContextMerge {
    type Answer = Either<MergedContext, Merged>;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let active = Some(scope.context.clone()).filter(|active| *active != self.name);
        let into = self.into.clone().or(active).unwrap_or_else(Name::default_context);
        let winner = self.theirs.then_some(Side::Source).or(self.ours.then_some(Side::Target));
        let _content = self.combine.then(|| scope.repo().store.hold_content());
        let all = if self.combine { self.contested(scope, &into)? } else { Vec::new() };
        let (files, contents) = combine_all(scope, &all, Settlement::of(self.ours, self.theirs), false)?;
        let mut combined = Merged { files, ..Merged::default() };
        let Some(contents) = contents else { return Ok(Either::Right(combined)) };
        let (merged, results) = scope.change(|tx, _| {
            let merged = contexts::merge(
                tx,
                &self.name,
                &into,
                winner,
                sharing::is_branch(tx, &self.name)?,
                &mut |tx, path, now| {
                    let Some((sides, content)) = all.iter().zip(&contents).find(|(sides, _)| sides.path == *path)
                    else {
                        return Ok(None);
                    };
                    sides.require_unchanged(now.map(Some)).map(|()| Some(sides.merged(tx, *content)))
                },
            )?;
            let view = contexts::view(tx, &into)?;
            let results = all.iter().map(|sides| tree::bound_version(tx, &view, &sides.path));
            Ok((merged, results.collect::<Result<Vec<_>>>()?))
        })?;
        for (file, made) in combined.files.iter_mut().zip(results) {
            file.result = made.map(|made| in_full(&made.id));
        }
        let changed = merged.changed.iter().map(OfPath::new).collect();
        Ok(Either::Left(MergedContext {
            changed,
            from: self.name.clone(),
            into,
            ignored: merged.ignored.len(),
            combined,
        }))
    }
}
