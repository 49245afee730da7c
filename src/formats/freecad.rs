//! FreeCAD's `.FCStd`: a zip whose `Document.xml` links to other documents.

use std::io::{BufReader, Read, Seek, SeekFrom};

use quick_xml::events::Event;

use super::{Means, Reading};
use crate::error::{Error, Kind, Result, fail};

/// The XML reader holds one element at a time, so this is what bounds it.
const LARGEST_DOCUMENT: u64 = 256 << 20;

fn faulty(error: impl std::fmt::Display) -> Error {
    Error::new(Kind::Invalid, format!("it is not a whole FreeCAD document: {error}"))
}

pub fn read(mut file: impl Read + Seek, reading: &mut Reading) -> Result<()> {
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
    loop {
        buffer.clear();
        let event = xml.read_event_into(&mut buffer).map_err(faulty)?;
        depth = (depth + usize::from(matches!(event, Event::Start(_))))
            .saturating_sub(usize::from(matches!(event, Event::End(_))));
        super::too_deep(depth)?;
        match event {
            Event::Start(tag) | Event::Empty(tag) if tag.name() == quick_xml::name::QName("XLink") => {
                if let Some(file) = tag.try_get_attribute("file").map_err(faulty)? {
                    let file = file.normalized_value(quick_xml::XmlVersion::Implicit1_0).map_err(faulty)?;
                    reading.refer(file.as_bytes(), Means::File, 1, None)?;
                }
            }
            Event::Eof => return Ok(()),
            _ => {}
        }
    }
}
