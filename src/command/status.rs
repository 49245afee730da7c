//! `status`: the active context and what needs attention.

use serde_json::{Value, json};

use super::Ref;
use super::scope::{Answer, Scope, extended, path_json, version_json};
use crate::error::Result;
use crate::model::{Kept, Lock, ObjectPath, Version};
use crate::repo::hierarchy::Reason;
use crate::repo::notices::{self, Findings};
use crate::repo::{tree, upkeep};
use crate::text;

/// How many of the base layer's files are looked at, and how many lines of a list are printed, without `--all`.
const LOOKED_AT: usize = 200;
const PRINTED: usize = 20;

struct Report {
    within: ObjectPath,
    printed: usize,
    lines: Vec<String>,
    json: Value,
}

impl Report {
    fn section<'a>(&mut self, key: &str, heading: &str, items: impl Iterator<Item = (&'a ObjectPath, String, Value)>) {
        let items = items.filter(|(path, ..)| path.is_within(&self.within));
        let (lines, values): (Vec<_>, Vec<_>) = items.map(|(_, line, value)| (format!("  {line}"), value)).unzip();
        if !lines.is_empty() {
            let more = (lines.len() > self.printed).then(|| "  … and more; --all lists them".to_owned());
            self.lines.extend([String::new(), format!("{heading}:")]);
            self.lines.extend(lines.into_iter().take(self.printed).chain(more));
        }
        self.json[key] = values.into();
    }

    fn hierarchy(&mut self, findings: &Findings, deep: bool) {
        let few = |names: Vec<String>| match names.len() > 4 {
            true => format!("{} and {} more", names[..3].join(", "), names.len() - 3),
            false => names.join(", "),
        };
        let stale = findings.stale.iter().map(|(path, id, changes)| {
            let described = changes.iter().map(|change| {
                let reason = match change.reason {
                    Reason::Updated => "updated",
                    Reason::Deleted => "deleted",
                    Reason::Rebound => "rebound",
                };
                let facts = json!({"reason": reason, "approved": change.approved.to_string(), "now": change.now.as_ref().map(ToString::to_string)});
                (format!("{} was {reason}", change.component), extended(path_json(&change.component), facts))
            });
            let (lines, values): (Vec<_>, Vec<_>) = described.unzip();
            (path, format!("{path}@{id}: {}", few(lines)), extended(version_json(path, id), json!({"components": values})))
        });
        self.section("stale", "Stale (check each, then save it or `cadfs approve` it)", stale);
        let interfaces = findings.interfaces.iter().map(|(path, id, change)| {
            (path, format!("{path}@{id} {change}"), extended(version_json(path, id), json!({"change": change})))
        });
        self.section(
            "interfaces",
            "Changed ports (`cadfs accept` each, or `cadfs fork` it to a new object)",
            interfaces,
        );
        let above = findings.stale_below.iter().map(|(path, below)| {
            let names: Vec<_> = below.iter().map(ObjectPath::to_text).collect();
            (
                path,
                format!("{path}: {}", few(below.iter().map(ToString::to_string).collect())),
                extended(path_json(path), json!({"stale": names})),
            )
        });
        if deep {
            self.section("stale_below", "Composites with something stale further down, and what", above);
        }
        let unreadable = findings.unreadable.iter().map(|(path, fault)| {
            (
                path,
                format!("{path}: {}", text::printable(fault.as_bytes())),
                extended(path_json(path), json!({"fault": fault})),
            )
        });
        self.section("unreadable", "Saved, but not read to the end", unreadable);
        let unresolved = findings.unresolved.iter().map(|(path, names)| {
            (path, format!("{path}: {}", few(names.clone())), extended(path_json(path), json!({"references": names})))
        });
        self.section("unresolved", "Unresolved references (`search` in .cadfs.toml says where to look)", unresolved);
        let cycles = findings.cycles.iter().map(|[path, through]| {
            (
                path,
                format!("{path} contains itself, through {through}"),
                extended(path_json(path), json!({"through": through.to_text()})),
            )
        });
        self.section("cycles", "Cycles", cycles);
        let clashes = findings.clashes.iter().map(|(path, part, [a, b])| {
            let facts = json!({"component": part.to_text(), "versions": [a.to_string(), b.to_string()]});
            (path, format!("{path} reaches both {part}@{a} and {part}@{b}"), extended(path_json(path), facts))
        });
        self.section("clashes", "Two versions of one object", clashes);
    }
}

pub fn status(scope: &Scope, path: Option<&Ref>, all: bool, deep: bool) -> Result<Answer> {
    let stuck = scope.host.stuck_saves();
    let (tx, view) = scope.read()?;
    let within =
        path.map_or(Ok(ObjectPath::root()), |path| scope.target(&tx, &view, path).map(|target| target.path))?;
    let status = upkeep::status(&tx, &view, &within, if all { usize::MAX } else { LOOKED_AT })?;
    let findings = notices::findings(&tx, &view, &within, if all { usize::MAX } else { LOOKED_AT }, deep)?;
    let name = &view.name;
    let health = scope.host.repo().store.check_health().err();
    let mut report = Report {
        within,
        printed: if all { usize::MAX } else { PRINTED },
        lines: vec![format!("Context: {name}{}", if view.own.is_none() { " (read-only)" } else { "" })],
        json: json!({
            "context": name.as_str(),
            "read_only": view.own.is_none(),
            "mount": scope.host.mount_point().to_string_lossy(),
            "store": scope.host.repo().store.dir().to_string_lossy(),
            "failure": health.as_ref().map(|error| error.cause()),
            "truncated": status.truncated || findings.truncated,
        }),
    };
    report.lines.extend(health.map(|error| error.to_string()));

    let troubles = super::servers::troubles(scope)?;
    let anywhere = report.within.clone();
    let servers = troubles.iter().map(|(db, trouble)| {
        (&anywhere, format!("{db}: {trouble}"), json!({"database": db.as_str(), "trouble": trouble}))
    });
    report.section("servers", "Servers", servers);
    let kept = status.kept.iter().map(|(Kept { path, cause, .. }, file)| (path, cause, file));
    let cut_short =
        kept.chain(stuck.iter().map(|(path, cause, file)| (path, cause, file))).map(|(path, cause, file)| {
            let file = file.to_string_lossy();
            (
                path,
                format!("{path}: {cause}; its bytes are in {file}"),
                extended(path_json(path), json!({"cause": cause, "file": file})),
            )
        });
    report.section(
        "cut_short",
        "Saves that were cut short (remove the kept file once you are done with it)",
        cut_short,
    );

    let faults = status.faults.iter().chain(&findings.faults).map(|(path, fault)| {
        (
            path,
            format!("{path}: {}", text::printable(fault.as_bytes())),
            extended(path_json(path), json!({"fault": fault})),
        )
    });
    report.section("faults", "Faults in settings, attributes and rules", faults);

    report.hierarchy(&findings, deep);

    let alternatives = status.alternatives.iter().filter_map(|(path, version)| {
        let id = &version.id;
        let other = version.alternative_to.as_ref()?;
        let json = extended(version_json(path, id), json!({"alternative_to": other.to_string()}));
        Some((path, format!("{path}@{id} is an alternative to {path}@{other}, which its author had not loaded"), json))
    });
    report.section("alternatives", "Alternatives (`cadfs derive REF REF` joins two)", alternatives);

    let behind = status.behind.iter().map(|(path, id, Version { id: newer, author, .. })| {
        let json = extended(version_json(path, id), json!({"newer": newer.to_string(), "author": author}));
        (path, format!("{path}@{id}: {author} has checked in {newer}"), json)
    });
    report.section("behind", "Behind a shared version", behind);

    let locks = status.locks.iter().map(|Lock { path, user, host, time, message }| {
        let json = json!({"user": user, "host": host, "time": time.to_rfc3339(), "message": message});
        let line = format!("{path} by {user} on {host} since {time}  {}", text::printable(message.as_bytes()));
        (path, line.trim_end().to_owned(), extended(path_json(path), json))
    });
    report.section("locks", "Locked", locks);

    let unmerged = status.unmerged.iter().map(|(path, id)| match id {
        Some(id) => (path, format!("{path}@{id}"), version_json(path, id)),
        None => (path, format!("{path} (removed)"), extended(path_json(path), json!({"version": null}))),
    });
    report.section("unmerged", &format!("Changed in `{name}` and not merged"), unmerged);

    let private = status.not_checked_in.iter().map(|(path, id)| (path, format!("{path}@{id}"), version_json(path, id)));
    report.section("not_checked_in", "Not checked in", private);

    if all {
        let unversioned = tree::unversioned_within(&tx, &view, &report.within)?;
        let listed = unversioned.iter().map(|path| (path, path.to_string(), path_json(path)));
        report.section(
            "unversioned",
            "Unversioned, so their saves are not kept (`cadfs convert` versions one)",
            listed,
        );
    }
    Ok(Answer::new(report.lines, report.json))
}
