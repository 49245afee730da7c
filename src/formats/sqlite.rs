//! SQLite's side files, read as changes to the database: the commits in a `-wal`, or the rollback in a `-journal`.
//!
//! Applying them gives a database that stands alone. Applying them twice changes nothing more, so the result may
//! also lie beside the side file that it came from.

use std::collections::BTreeMap;

use crate::error::Result;

pub const HEADER_BYTES: usize = 20;

/// Gives up to so many bytes from an offset.
pub type Source<'a> = &'a dyn Fn(u64, usize) -> Result<Vec<u8>>;

pub fn is_database(header: &[u8]) -> bool {
    header.starts_with(b"SQLite format 3\0")
}

pub fn uses_wal(header: &[u8]) -> bool {
    is_database(header) && header.get(19) == Some(&2)
}

#[derive(Debug, Default)]
pub struct Patch {
    pub page_size: usize,
    /// For each offset in the database, the offset of its page in the side file.
    pub pages: BTreeMap<u64, u64>,
    pub size: u64,
}

fn word(bytes: &[u8], index: usize) -> u32 {
    u32::from_be_bytes([bytes[4 * index], bytes[4 * index + 1], bytes[4 * index + 2], bytes[4 * index + 3]])
}

fn power_of_two(value: u32, least: u32) -> Option<usize> {
    (value.is_power_of_two() && (least..=65536).contains(&value)).then_some(value as usize)
}

pub fn committed_in_wal(read: Source) -> Result<Option<Patch>> {
    let header = read(0, 32)?;
    if header.len() < 32 || word(&header, 0) | 1 != 0x377f_0683 {
        return Ok(None);
    }
    let Some(page_size) = power_of_two(word(&header, 2), 512) else { return Ok(None) };
    let big_endian = word(&header, 0) & 1 == 1;
    let sum = |start: (u32, u32), bytes: &[u8]| {
        bytes.chunks_exact(8).fold(start, |(a, b), pair| {
            let at = |index| if big_endian { word(pair, index) } else { word(pair, index).swap_bytes() };
            let a = a.wrapping_add(at(0)).wrapping_add(b);
            (a, b.wrapping_add(at(1)).wrapping_add(a))
        })
    };
    let mut running = sum((0, 0), &header[..24]);
    let mut patch = Patch { page_size, ..Patch::default() };
    let mut uncommitted = Vec::new();
    for offset in (32..).step_by(24 + page_size) {
        let frame = read(offset, 24 + page_size)?;
        if frame.len() < 24 + page_size || frame[8..16] != header[16..24] || word(&frame, 0) == 0 {
            break;
        }
        running = sum(sum(running, &frame[..8]), &frame[24..]);
        if running != (word(&frame, 4), word(&frame, 5)) {
            break;
        }
        uncommitted.push((u64::from(word(&frame, 0) - 1) * page_size as u64, offset + 24));
        if word(&frame, 1) != 0 {
            patch.pages.extend(uncommitted.drain(..));
            patch.size = u64::from(word(&frame, 1)) * page_size as u64;
        }
    }
    Ok((patch.size > 0).then_some(patch))
}

pub fn rollback_in_journal(read: Source) -> Result<Option<Patch>> {
    const MAGIC: [u8; 8] = [0xd9, 0xd5, 0x05, 0xf9, 0x20, 0xa1, 0x63, 0xd7];
    let header_at =
        |offset| Ok::<_, crate::error::Error>(Some(read(offset, 28)?).filter(|h| h.len() == 28 && h[..8] == MAGIC));
    let Some(first) = header_at(0)? else { return Ok(None) };
    let Some((sector, page_size)) = power_of_two(word(&first, 5), 32).zip(power_of_two(word(&first, 6), 512)) else {
        return Ok(None);
    };
    let mut patch = Patch { page_size, pages: BTreeMap::new(), size: u64::from(word(&first, 4)) * page_size as u64 };
    let mut offset = 0;
    while let Some(header) = header_at(offset)? {
        offset += sector as u64;
        for _ in 0..word(&header, 2) {
            let record = read(offset, page_size + 8)?;
            if record.len() < page_size + 8 || word(&record, 0) == 0 {
                return Ok(Some(patch));
            }
            let sampled = (1..=page_size - 200).rev().step_by(200).map(|i| u32::from(record[4 + i]));
            if sampled.fold(word(&header, 3), u32::wrapping_add) != word(&record, 1 + page_size / 4) {
                return Ok(Some(patch));
            }
            patch.pages.entry(u64::from(word(&record, 0) - 1) * page_size as u64).or_insert(offset + 4);
            offset += page_size as u64 + 8;
        }
        offset = offset.next_multiple_of(sector as u64);
    }
    Ok(Some(patch))
}
