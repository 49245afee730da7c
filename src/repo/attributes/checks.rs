//! What makes a version malformed or ill-typed. It is saved all the same; `status` reports it and check-in refuses it.

use super::descriptions::{is_node, node, schema};
use super::following::Via;
use super::interface::interface;
use super::levels::mapping_fault;
use super::values::{Attributes, Described, attributes_of, described, of_version, plain};
use crate::error::Result;
use crate::model::{Named, ObjectPath, Pins, Role, SCHEMA_FILE, TYPE, Version, View, check_wiring};
use crate::repo::transaction::Tx;
use crate::repo::{hierarchy, tree, versions};

/// The ports that the file has, and those that attributes give it.
fn all_ports(
    tx: &Tx,
    view: &View,
    path: &ObjectPath,
    version: &Version,
    attributes: &Attributes,
) -> Result<Vec<String>> {
    let reading = hierarchy::reading(tx, view, path, version)?.unwrap_or_default();
    let mut ports =
        if reading.fault.is_some() { interface(tx, path)?.unwrap_or_default() } else { reading.ports.clone() };
    for (name, attribute) in attributes.iter().filter(|(_, attribute)| attribute.declaration.role == Role::Interface) {
        match name.strip_prefix("ports.") {
            Some(port) => ports.extend(port.split('.').next().map(str::to_owned)),
            None => ports.extend(attribute.value.split(',').map(str::to_owned)),
        }
    }
    Ok(ports)
}

fn pins(tx: &Tx, view: &View, of: &Described) -> Result<Vec<Pins>> {
    let assembly =
        hierarchy::assembly(tx, of.path, of.version, hierarchy::frame_for(tx, view, of.path, of.version)?, false)?;
    let links =
        assembly.parts[0].links.iter().filter_map(|link| Some((&assembly.parts[link.to?], link.component.count)));
    links
        .map(|(part, count)| {
            let attributes = of_version(tx, view, &part.path, &part.version, &Via::Recent)?;
            Ok(Pins {
                path: part.path.clone(),
                count: count.max(1),
                ports: all_ports(tx, view, &part.path, &part.version, &attributes)?,
            })
        })
        .collect()
}

fn type_fault(of: &Described) -> Option<String> {
    let name = of.type_name.as_ref()?;
    let schema = of.description.schema.as_ref()?;
    let Some(kind) = of.schema.types.get(name) else {
        return of.schema.faults.is_empty().then(|| format!("is `{name}`, which {schema} does not declare"));
    };
    let generic = of.object.get(TYPE).filter(|generic| *generic != name && !kind.supertypes.contains(*generic))?;
    Some(format!("is `{name}`, which is not a subtype of the object's `{generic}`"))
}

/// Each attribute that is at fault, with the cause.
pub(super) fn value_faults(tx: &Tx, view: &View, of: &Described) -> Result<Vec<(String, String)>> {
    let attributes = attributes_of(tx, view, of, &Via::Recent)?;
    let values = plain(&attributes);
    let is_node = is_node(of.path);
    let mut faults = Vec::from_iter(type_fault(of).map(|fault| (TYPE.to_owned(), fault)));
    // A value that comes from a node is that node's fault.
    for (name, attribute) in attributes.iter().filter(|(_, attribute)| attribute.source != "node" || !is_node) {
        let is_declared = |name: &str| {
            of.schema.types.values().chain([&of.schema.common]).any(|kind| kind.attributes.contains_key(name))
        };
        let mut fault = attribute.declaration.objection(&attribute.value, &values);
        fault = fault.or_else(|| attribute.declaration.limit_fault(&values, is_declared));
        let role = attribute.declaration.role;
        if matches!(role, Role::Interconnection | Role::Correspondence) && !is_node && attribute.source != "node" {
            let own = all_ports(tx, view, of.path, of.version, &attributes)?;
            let wired = check_wiring(role, &attribute.value, &own, &pins(tx, view, of)?);
            fault = fault.or(wired.err().map(|cause| format!("does not fit: {cause}")));
        }
        faults.extend(fault.map(|fault| (name.clone(), fault)));
    }
    let missing =
        of.kind().attributes.iter().filter(|(name, declared)| declared.is_required && !values.contains_key(*name));
    faults.extend(
        missing
            .filter(|_| !is_node || of.type_name.is_some())
            .map(|(name, _)| (name.clone(), "is required, and has no value".into())),
    );
    Ok(faults)
}

/// Where the version breaks its schema, or is itself a schema or a node that cannot be used.
pub fn faults(tx: &Tx, view: &View, path: &ObjectPath, version: &Version) -> Result<Vec<String>> {
    if !versions::is_described(tx)? || version.unfilled && version.content.size == 0 {
        return Ok(Vec::new());
    }
    let is_schema = path.name() == SCHEMA_FILE.as_bytes();
    if let Some(fault) = tree::unusable(version.kind, version.content).filter(|_| is_schema || is_node(path)) {
        return Ok(vec![fault]);
    }
    if !super::descriptions::is_describable(path) {
        return Ok(if is_schema {
            schema(tx, Some(&Named::new(path, &version.id)))?.faults.clone()
        } else {
            Vec::new()
        });
    }
    let of = described(tx, view, path, version)?;
    let node = if is_node(path) { self::node(tx, version) } else { Default::default() };
    let mut faults = node.faults.clone();
    for (name, fault) in if faults.is_empty() { value_faults(tx, view, &of)? } else { Vec::new() } {
        let line = node.lines.get(&name).map(|line| format!("line {line}: ")).unwrap_or_default();
        faults.push(format!("{line}`{name}` {fault}"));
    }
    if let Some(mapping) = of.kind().links {
        faults.extend(mapping_fault(tx, path, version, &of.description.links, mapping, false)?);
    }
    Ok(faults)
}
