//! What a check-in or a release says that it has done.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use super::assurance::{self, Assured};
use crate::command::answer::{Answer, Text};
use crate::command::fields::{HowChanged, OfChange, OfLibrary, OfVersion, Spelled, is_listed, joined, slashed};
use crate::command::hierarchy::Propagated;
use crate::model::{Db, How, Named, ObjectPath, TreeChange, VersionId};
use crate::repo::databases::Copied;
use crate::repo::sharing::Submitted;
use crate::text;

/// A check-in that removes at least so many files counts them.
const MANY_REMOVALS: usize = 2;

/// One path that has been changed, or one version that has been copied in.
#[derive(Serialize)]
struct Arrival {
    #[serde(flatten)]
    copy: OfVersion,
    origin: Option<Spelled<VersionId>>,
    /// The references that lead to nothing in the mount.
    left_out: Vec<String>,
    /// For a release, why it may need files that have not gone with it.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    doubts: Vec<String>,
    /// An alternative changes no tree.
    #[serde(flatten)]
    how: Option<HowChanged>,
    checkin: Option<u64>,
    /// For a release, the rules and checks that were proved of it, and those that were waived.
    #[serde(flatten)]
    assured: Option<Assured>,
    #[serde(skip)]
    change: Option<TreeChange>,
}

#[derive(Serialize)]
#[serde(transparent)]
pub struct Delivered {
    /// Removals first.
    arrivals: Vec<Arrival>,
    #[serde(skip)]
    to: Db,
    #[serde(skip)]
    has_late_evidence: bool,
    #[serde(skip)]
    notes: Vec<String>,
}

fn notes(submitted: &Submitted, to: &Db, is_numbered: bool) -> Vec<String> {
    let mut notes = assurance::notes(&submitted.delivery.assurance);
    let doubts = submitted.delivery.doubts.iter();
    notes.extend(doubts.map(|(path, doubt)| format!("{path} may need more: {}", text::printable(doubt.as_bytes()))));
    let withheld: Vec<_> = submitted.withheld.iter().filter(|change| !change.is_implied).collect();
    if let Some(first) = withheld.first() {
        let changes = text::count(withheld.len(), "change");
        let first = OfChange::new((*first).clone()).to_string().split_whitespace().collect::<Vec<_>>().join(" ");
        notes.push(match is_numbered {
            true => format!("Left {changes} private, from before {to} could take them ({first}). --formerly-private sends those too."),
            false => format!("Left {changes} private ({first}): the server has format 1. After `cadfs db upgrade {to}` it takes those too."),
        });
    }
    let left =
        |path| format!("Left {path}: {to} has had this version, and has moved on from it. --ours goes back to it.");
    if let Some((TreeChange { path, from: Some(from), .. }, first)) = &submitted.skipped {
        notes.push(format!(
            "{first} has not had the rename of {from} to {path}, so colleagues still have the old name. \
             `cadfs checkin {from:#} {path:#} --to {first}` mends that."
        ));
    }
    notes.extend(submitted.left.iter().map(left));
    notes.extend(submitted.elsewhere.iter().map(|(db, dir)| {
        format!("Left the changes in {dir}/, which `cadfs checkin {dir:#} --to {db}` sends to their library.")
    }));
    if !submitted.changes.is_empty() {
        notes.extend(submitted.delivery.libraries.iter().map(|used| format!("It uses {}.", OfLibrary::new(used))));
        notes.extend(
            submitted
                .pin
                .iter()
                .map(|pin| format!("{to} is pinned at `{pin}` here, so `status` lists this until the pin moves on.")),
        );
    }
    notes
}

impl Delivered {
    /// `is_numbered` is false for a server of format 1.
    pub fn new(submitted: Submitted, to: &Db, is_numbered: bool) -> Self {
        let notes = notes(&submitted, to, is_numbered);
        let Submitted { delivery, changes, .. } = submitted;
        let mut left_out = BTreeMap::<_, Vec<_>>::new();
        for (path, name) in delivery.left_outside {
            left_out.entry(path).or_default().push(name);
        }
        let assured = |copy: &OfVersion, origin: &Option<Spelled<VersionId>>| {
            Assured::of(&delivery.assurance, &Named::new(&copy.path, &origin.as_ref()?.0))
        };
        let arrival = |copy: OfVersion, origin, change: Option<TreeChange>| Arrival {
            doubts: Vec::from_iter(
                delivery.doubts.iter().filter(|(path, _)| *path == copy.path).map(|(_, doubt)| doubt.clone()),
            ),
            left_out: left_out.get(&copy.path).cloned().unwrap_or_default(),
            how: change.as_ref().map(HowChanged::new),
            checkin: None,
            assured: assured(&copy, &origin),
            copy,
            origin,
            change,
        };
        let copied: BTreeSet<_> = delivery.copied.iter().map(|copied| &copied.path).collect();
        let has_copy =
            |change: &TreeChange| !change.is_dir && change.how != How::Removed && copied.contains(&change.path);
        let (of_copies, others): (Vec<_>, Vec<_>) = changes.into_iter().filter(is_listed).partition(has_copy);
        let mut of_copies: BTreeMap<_, _> = of_copies.into_iter().map(|change| (change.path.clone(), change)).collect();
        let mut arrivals: Vec<_> = others
            .into_iter()
            .map(|change| arrival(OfVersion::perhaps(&change.path, None), None, Some(change)))
            .collect();
        for Copied { path, source, copy } in &delivery.copied {
            arrivals.push(arrival(OfVersion::new(path, copy), Some(Spelled(source.clone())), of_copies.remove(path)));
        }
        Self { arrivals, to: to.clone(), has_late_evidence: delivery.late_evidence > 0, notes }
    }

    /// Says which check-in it has become.
    pub fn number(&mut self, checkin: Option<u64>) {
        self.arrivals.iter_mut().for_each(|arrival| arrival.checkin = checkin);
    }
}

impl Arrival {
    fn write(&self, to: &Db, text: &mut Text) {
        let Self { copy: OfVersion { path, id }, origin, left_out, change, .. } = self;
        if let Some(TreeChange { how, from, is_dir, .. }) = change.as_ref().filter(|change| !change.is_implied) {
            let path = slashed(path, *is_dir);
            text.lines(match (how, from) {
                (_, Some(from)) => Some(format!("Renamed {} to {path}", slashed(from, *is_dir))),
                _ if origin.is_some() => None,
                (How::Removed, _) => Some(format!("Removed {path}")),
                (How::Added, _) if *is_dir => Some(format!("Made {path}")),
                _ if *is_dir => Some(format!("Changed the mode of {path}")),
                _ => Some(format!("Went back to an earlier version of {path}")),
            });
        }
        let verb = if *to == Db::PUBLIC { "Released" } else { "Checked in" };
        text.lines(origin.iter().map(|origin| format!("{verb} {path}@{origin} as {}", joined(id, ""))));
        if origin.is_some() && !left_out.is_empty() {
            text.line(format_args!("  not in the mount, and left out: {}", left_out.join(", ")));
        }
    }
}

impl Answer for Delivered {
    fn write(&self, text: &mut Text) {
        let to = &self.to;
        self.arrivals.iter().for_each(|arrival| arrival.write(to, text));
        let changes = self.arrivals.iter().filter_map(|arrival| arrival.change.as_ref());
        let removals = changes.filter(|change| change.how == How::Removed && !change.is_dir).count();
        if removals >= MANY_REMOVALS {
            text.line(format_args!(
                "That removes {removals} files from {to}, for everyone. Their versions stay in the history."
            ));
        }
        if self.has_late_evidence {
            text.line(format_args!("Sent {to} the equivalences and events that it lacked."));
        } else if self.arrivals.is_empty() && self.notes.is_empty() {
            text.line(format_args!("Nothing to check in: {to} has it all."));
        } else if self.arrivals.is_empty() {
            text.line("Nothing was checked in.");
        }
        text.lines(&self.notes);
    }
}

#[derive(Serialize)]
#[serde(transparent)]
pub struct CheckedIn {
    pub delivered: Delivered,
    #[serde(skip)]
    pub generated: Vec<ObjectPath>,
    #[serde(skip)]
    pub propagated: Propagated,
    #[serde(skip)]
    pub is_dry_run: bool,
}

impl Answer for CheckedIn {
    fn write(&self, text: &mut Text) {
        let verb = if self.is_dry_run { "Would generate" } else { "Generated" };
        text.lines(self.generated.iter().map(|path| format!("{verb} {path}")));
        self.propagated.write_steps(text);
        self.delivered.write(text);
    }
}
