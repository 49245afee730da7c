//! FreeCAD's `.FCStd`: a zip whose `Document.xml` links to other documents.

use std::collections::HashMap;
use std::io::{BufReader, Read, Seek, SeekFrom};

use quick_xml::events::Event;
use quick_xml::name::QName;

use super::{Means, Reading};
use crate::error::{Error, Kind, Result, fail};

/// The XML reader holds one element at a time, so this is what bounds it.
const LARGEST_DOCUMENT: u64 = 256 << 20;

fn faulty(error: impl std::fmt::Display) -> Error {
    Error::new(Kind::Invalid, format!("it is not a whole FreeCAD document: {error}"))
}

/// One of a document's objects. An expression that mentions another document needs it, and is no instance of it.
#[derive(Default)]
struct Object {
    name: String,
    /// The document that it is a link into, if that is another.
    linked_document: String,
    linked_object: String,
    /// For an array of links.
    elements: u64,
    /// What is in a group, or the elements of an array if each is a link of its own.
    members: Vec<String>,
}

impl Object {
    /// The objects of this document that it shows, and how often each.
    fn shown(&self) -> Vec<(&str, u64)> {
        match self.members.is_empty() {
            true if self.linked_document.is_empty() => vec![(&self.linked_object, self.elements.max(1))],
            true => Vec::new(),
            false => self.members.iter().map(|member| (member.as_str(), 1)).collect(),
        }
    }
}

/// An object is there once if it is in no group, and once for each time that a group or a link shows it.
fn count_instances(objects: &[Object], reading: &mut Reading) -> Result<()> {
    let numbers: HashMap<_, _> = objects.iter().map(|object| object.name.as_str()).zip(0..).collect();
    let shown = |object: &Object| {
        Vec::from_iter(object.shown().into_iter().filter_map(|(name, times)| Some((*numbers.get(name)?, times))))
    };
    let mut counts = vec![1u64; objects.len()];
    let mut waits_for = vec![0usize; objects.len()];
    for object in objects {
        object
            .members
            .iter()
            .filter_map(|member| numbers.get(member.as_str()))
            .for_each(|member: &usize| counts[*member] = 0);
        shown(object).into_iter().for_each(|(part, _)| waits_for[part] += 1);
    }
    let mut ready = Vec::from_iter((0..objects.len()).filter(|number| waits_for[*number] == 0));
    while let Some(next) = ready.pop() {
        for (part, times) in shown(&objects[next]) {
            counts[part] = counts[part].saturating_add(counts[next].saturating_mul(times));
            waits_for[part] -= 1;
            ready.extend((waits_for[part] == 0).then_some(part));
        }
    }
    for (object, count) in objects.iter().zip(counts) {
        let times = if object.members.is_empty() { object.elements.max(1) } else { 0 };
        reading.refer(object.linked_document.as_bytes(), Means::File, count.saturating_mul(times), None)?;
    }
    Ok(())
}

pub fn read(file: impl Read + Seek, reading: &mut Reading) -> Result<()> {
    let mut objects = Vec::new();
    let result = read_objects(file, &mut objects, reading);
    count_instances(&objects, reading).and(result)
}

fn read_objects(mut file: impl Read + Seek, objects: &mut Vec<Object>, reading: &mut Reading) -> Result<()> {
    if file.seek(SeekFrom::End(0))? == 0 {
        return Ok(());
    }
    let mut archive = zip::ZipArchive::new(file).map_err(faulty)?;
    let document = archive.by_name("Document.xml").map_err(faulty)?;
    if document.size() > LARGEST_DOCUMENT {
        fail!(TooLarge, "its Document.xml is larger than 256 MiB");
    }
    let mut xml = quick_xml::Reader::from_reader(BufReader::new(document.take(LARGEST_DOCUMENT)));
    let mut buffer = Vec::new();
    let mut depth = 0usize;
    let mut object = Object::default();
    let mut property = String::new();
    loop {
        buffer.clear();
        let event = xml.read_event_into(&mut buffer).map_err(faulty)?;
        depth = (depth + usize::from(matches!(event, Event::Start(_))))
            .saturating_sub(usize::from(matches!(event, Event::End(_))));
        super::too_deep(depth)?;
        let tag = match event {
            Event::Start(tag) | Event::Empty(tag) => tag,
            Event::End(tag) if tag.name() == QName("Object") => {
                reading.hold(object.name.len() + object.linked_document.len() + object.linked_object.len())?;
                objects.extend(Some(std::mem::take(&mut object)).filter(|object| !object.name.is_empty()));
                continue;
            }
            Event::Eof => return Ok(()),
            _ => continue,
        };
        let is = |name| tag.name() == QName(name);
        let value = |key| -> Result<String> {
            let Some(found) = tag.try_get_attribute(key).map_err(faulty)? else { return Ok(String::new()) };
            Ok(found.normalized_value(quick_xml::XmlVersion::Implicit1_0).map_err(faulty)?.into_owned())
        };
        match property.as_str() {
            _ if is("Property") => property = value("name")?,
            _ if is("Object") => object.name = value("name")?,
            "LinkedObject" if is("XLink") => {
                object.linked_document = value("file")?;
                object.linked_object = value("name")?;
            }
            _ if is("XLink") => reading.refer(value("file")?.as_bytes(), Means::File, 0, None)?,
            "ElementCount" if is("Integer") => object.elements = value("value")?.parse().unwrap_or(0),
            "ElementList" | "Group" if is("Link") => {
                let member = value("value")?;
                reading.hold(member.len())?;
                object.members.push(member);
            }
            _ => {}
        }
    }
}
