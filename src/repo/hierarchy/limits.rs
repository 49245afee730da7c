//! The constraints that keep a change out of a composite: Katz and Chang, section 5.3.

use std::collections::BTreeMap;

use super::configurations::configuration;
use super::reading::reading;
use crate::error::Result;
use crate::formats::{Placement, Rect};
use crate::model::{Configuration, Constraint, ObjectPath, Version, View};
use crate::repo::transaction::Tx;
use crate::repo::versions;

type Composite<'a> = (&'a ObjectPath, &'a Version, &'a Configuration);

fn extent(tx: &Tx, view: &View, path: &ObjectPath, version: &Version) -> Result<Option<Rect>> {
    Ok(self::reading(tx, view, path, version)?.and_then(|reading| reading.extent))
}

/// The box of each instance or array in the composite, with the arriving versions in place.
fn placed(
    tx: &Tx,
    view: &View,
    (path, version, configuration): Composite,
    arriving: &[(ObjectPath, Version)],
) -> Result<Vec<(ObjectPath, Rect)>> {
    let reading = self::reading(tx, view, path, version)?.unwrap_or_default();
    let mut boxes = Vec::new();
    let placements: BTreeMap<_, _> =
        reading.references.iter().map(|reference| (&reference.name, &reference.placements)).collect();
    for component in &configuration.components {
        let Some(part) = component.path() else { continue };
        let next = arriving.iter().find(|(arriving, _)| arriving == part).map(|(_, next)| next.clone());
        let used = next.or(versions::find_if(tx, part, component.recorded.as_ref())?);
        let Some(extent) = used.map_or(Ok(None), |used| self::extent(tx, view, part, &used))? else { continue };
        let places = placements
            .get(&component.name)
            .filter(|places| !places.is_empty())
            .map_or(&[Placement::IN_PLACE][..], |places| places);
        boxes.extend(places.iter().map(|place| (part.clone(), place.place(extent))));
    }
    Ok(boxes)
}

/// The arriving components that a constraint keeps out, each with the reason. `replaced` has what they replace.
pub(super) fn violations(
    tx: &Tx,
    view: &View,
    composite: Composite,
    constraints: &[Constraint],
    arriving: &[(ObjectPath, Version)],
    replaced: &BTreeMap<ObjectPath, Version>,
) -> Result<BTreeMap<ObjectPath, String>> {
    let (path, version, configuration) = composite;
    let is_geometric =
        constraints.contains(&Constraint::Containment) || constraints.contains(&Constraint::Partitioning);
    let boxes = if is_geometric && !arriving.is_empty() { placed(tx, view, composite, arriving)? } else { Vec::new() };
    let mut violations = BTreeMap::new();
    for ((part, next), constraint) in
        arriving.iter().flat_map(|arrival| constraints.iter().map(move |constraint| (arrival, constraint)))
    {
        let mut own =
            boxes.iter().enumerate().filter(|(_, (of, _))| of == part).map(|(index, (_, rect))| (index, *rect));
        let ports = |version| {
            Ok::<_, crate::error::Error>(self::reading(tx, view, part, version)?.map(|reading| reading.ports.clone()))
        };
        let fault = match constraint {
            Constraint::Independent => None,
            Constraint::Timestamps => (self::configuration(tx, part, next)?.written > configuration.written)
                .then(|| format!("was saved after {path}")),
            Constraint::Interface => match replaced.get(part) {
                Some(before) if ports(before)? != ports(next)? => {
                    Some(format!("has other ports than version {}", before.id))
                }
                _ => None,
            },
            Constraint::Containment => match extent(tx, view, path, version)? {
                Some(outer) if own.any(|(_, rect)| !outer.contains(rect)) => Some(format!("reaches outside {path}")),
                _ => None,
            },
            Constraint::Partitioning => own.find_map(|(index, rect)| {
                let (_, (other, _)) =
                    boxes.iter().enumerate().find(|(at, (_, other))| *at != index && other.overlaps(rect))?;
                Some(format!("overlaps an instance of {other}"))
            }),
        };
        if let Some(fault) = fault {
            violations.entry(part.clone()).or_insert(format!("{constraint}: {part}@{} {fault}", next.id));
        }
    }
    Ok(violations)
}
