//! Which of two files a third was more probably made from.
//!
//! A file is taken as pieces: the lines of a text, the elements of a GDS without its dates, and those of whatever a
//! zip or a gzip holds. They are compared in order where that is quick, and as bags in any case. Where that gives a
//! tie, small files are taken as runs of four bytes. Memory does not grow with the files.

use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};
use std::time::{Duration, Instant};

use flate2::read::MultiGzDecoder;
use similar::{Algorithm, DiffTag, capture_diff_slices_deadline};

/// Only so much of a file is looked at, after unpacking.
const MOST_BYTES: u64 = 1 << 30;
const MOST_BYTES_IN_RUNS: u64 = 1 << 20;
const MOST_PIECES_IN_ORDER: usize = 500_000;
const DIFF_PATIENCE: Duration = Duration::from_millis(250);
const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;
const GDS_HEADER: [u8; 4] = [0, 6, 0, 2];
/// BGNLIB and BGNSTR, which hold only dates.
const GDS_DATED: [u8; 2] = [0x01, 0x05];
const GDS_CELL_NAME: u8 = 0x06;
const GDS_END_OF_CELL: u8 = 0x07;
const GDS_END_OF_ELEMENT: u8 = 0x11;

struct Bag {
    counts: Vec<u32>,
    total: u64,
}

impl Bag {
    fn add(&mut self, hash: u64) {
        let mixed = hash.wrapping_mul(GOLDEN);
        let bucket = ((mixed ^ mixed >> 29).wrapping_mul(GOLDEN) >> 32) as usize % self.counts.len();
        self.counts[bucket] = self.counts[bucket].saturating_add(1);
        self.total += 1;
    }

    /// How many pieces are in one and not the other.
    fn distance(&self, other: &Self) -> u64 {
        self.counts.iter().zip(&other.counts).map(|(a, b)| u64::from(a.abs_diff(*b))).sum()
    }

    /// As `distance`, with a piece counted once however often it comes.
    fn distinct_distance(&self, other: &Self) -> u64 {
        self.counts.iter().zip(&other.counts).filter(|(a, b)| (**a == 0) != (**b == 0)).count() as u64
    }

    /// Whether half of the smaller is in the larger.
    fn is_related(&self, other: &Self) -> bool {
        let common = (self.total + other.total - self.distance(other)) / 2;
        common > 0 && 2 * common >= self.total.min(other.total)
    }
}

pub struct Profile {
    pieces: Bag,
    runs: Bag,
    /// `None` if there are too many pieces, or their order means nothing.
    order: Option<Vec<u64>>,
    /// The hash of the piece being read, the last four bytes, and how many have been read.
    piece: u64,
    run: u32,
    read: u64,
}

impl Profile {
    /// `scale` is the size of the largest file that this one is to be compared with, and the same for all of them.
    pub fn of(mut file: impl Read + Seek, scale: u64) -> io::Result<Self> {
        let mut start = Vec::new();
        file.by_ref().take(4).read_to_end(&mut start)?;
        file.rewind()?;
        let mut profile = Self::empty(scale);
        let unpacked = match start.as_slice() {
            [0x1f, 0x8b, ..] => profile.take_in(MultiGzDecoder::new(&mut file)).is_ok(),
            b"PK\x03\x04" => profile.take_in_archive(&mut file).is_ok(),
            _ => false,
        };
        if !unpacked {
            profile = Self::empty(scale);
            file.seek(SeekFrom::Start(0))?;
            profile.take_in(file)?;
        }
        Ok(profile)
    }

    /// Whether one may well have been made from the other.
    pub fn is_related(&self, other: &Self) -> bool {
        self.pieces.is_related(&other.pieces)
            || (self.runs.total.min(other.runs.total) > 20 && self.runs.is_related(&other.runs))
    }

    fn empty(scale: u64) -> Self {
        let bag = || Bag { counts: vec![0; scale.saturating_mul(8).clamp(1 << 15, 1 << 20) as usize], total: 0 };
        Self { pieces: bag(), runs: bag(), order: Some(Vec::new()), piece: 0, run: 0, read: 0 }
    }

    fn take_in_archive(&mut self, file: impl Read + Seek) -> io::Result<()> {
        let mut archive = zip::ZipArchive::new(file)?;
        for index in 0..archive.len() {
            let member = archive.by_index(index)?;
            // A preview changes throughout at any edit.
            if !member.name_raw().to_ascii_lowercase().starts_with(b"thumbnails/") {
                self.take_in(member)?;
            }
        }
        Ok(())
    }

    fn take_in(&mut self, file: impl Read) -> io::Result<()> {
        let mut file = BufReader::with_capacity(1 << 16, file.take(MOST_BYTES.saturating_sub(self.read)));
        if file.fill_buf()?.starts_with(&GDS_HEADER) {
            self.order = None;
            self.take_in_records(&mut file)?;
        }
        while let bytes @ [_, ..] = file.fill_buf()? {
            for &byte in bytes {
                self.push(byte);
                // XML is often one long line.
                if matches!(byte, b'\n' | b'>') {
                    self.end_piece();
                }
            }
            let len = bytes.len();
            file.consume(len);
        }
        self.end_piece();
        Ok(())
    }

    /// Stops at the padding, or at whatever else is no record.
    fn take_in_records(&mut self, file: &mut impl Read) -> io::Result<()> {
        let mut record = Vec::new();
        let mut cell = 0;
        loop {
            record.clear();
            file.take(4).read_to_end(&mut record)?;
            let [high, low, kind, _] = record[..] else { return Ok(()) };
            let Some(rest) = u16::from_be_bytes([high, low]).checked_sub(4) else { return Ok(()) };
            file.take(rest.into()).read_to_end(&mut record)?;
            if GDS_DATED.contains(&kind) {
                self.end_piece();
            } else {
                record.iter().for_each(|byte| self.push(*byte));
            }
            if kind == GDS_CELL_NAME {
                cell = self.piece.rotate_left(32);
            }
            if [GDS_CELL_NAME, GDS_END_OF_CELL, GDS_END_OF_ELEMENT].contains(&kind) {
                self.piece ^= cell;
                self.end_piece();
            }
        }
    }

    fn push(&mut self, byte: u8) {
        self.piece = (self.piece ^ (u64::from(byte) + 1)).wrapping_mul(0x0100_0000_01b3);
        self.read += 1;
        self.run = self.run << 8 | u32::from(byte);
        if (4..=MOST_BYTES_IN_RUNS).contains(&self.read) {
            self.runs.add(self.run.into());
        }
    }

    fn end_piece(&mut self) {
        if self.piece != 0 {
            self.order.take_if(|order| order.len() == MOST_PIECES_IN_ORDER);
            self.order.iter_mut().for_each(|order| order.push(self.piece));
            self.pieces.add(std::mem::take(&mut self.piece));
        }
    }

    /// How many pieces a diff removes and adds. `None` if that takes too long to tell.
    fn edits_from(&self, other: &Self) -> Option<usize> {
        let deadline = Instant::now() + DIFF_PATIENCE;
        let steps =
            capture_diff_slices_deadline(Algorithm::Myers, other.order.as_ref()?, self.order.as_ref()?, Some(deadline));
        let edits = steps.iter().filter(|step| step.tag() != DiffTag::Equal);
        (Instant::now() < deadline).then(|| edits.map(|step| step.old_range().len() + step.new_range().len()).sum())
    }

    /// Whether this is nearer to `rival` than to `favourite`. A file that resembles neither is not.
    pub fn is_nearer(&self, rival: &Self, favourite: &Self) -> bool {
        if !self.pieces.is_related(&rival.pieces) && !self.runs.is_related(&rival.runs) {
            return false;
        }
        let edits = self.edits_from(rival).zip(self.edits_from(favourite));
        if edits.is_some_and(|(from_rival, from_favourite)| from_rival < from_favourite) {
            return true;
        }
        // Two people who each add a resistor add many of the same lines, and only the new ones tell whose it is.
        let [to_rival, to_favourite] = [rival, favourite]
            .map(|other| (self.pieces.distinct_distance(&other.pieces), self.pieces.distance(&other.pieces)));
        if to_rival != to_favourite {
            return to_rival < to_favourite;
        }
        // Three edits of one spot differ from one another alike, so a small lead means nothing.
        let lead = self.runs.distance(&favourite.runs).saturating_sub(self.runs.distance(&rival.runs));
        2 * lead > rival.runs.distance(&favourite.runs)
    }
}

#[cfg(test)]
mod tests {
    use std::io::{Cursor, Write};

    use super::*;

    fn is_nearer([new, rival, favourite]: [&[u8]; 3]) -> bool {
        let scale = new.len().max(rival.len()).max(favourite.len()) as u64;
        let [new, rival, favourite] =
            [new, rival, favourite].map(|bytes| Profile::of(Cursor::new(bytes), scale).unwrap());
        new.is_nearer(&rival, &favourite)
    }

    fn gzipped(bytes: &[u8]) -> Vec<u8> {
        let mut packer = flate2::write::GzEncoder::new(Vec::new(), Default::default());
        packer.write_all(bytes).and_then(|()| packer.finish()).unwrap()
    }

    #[test]
    fn an_edit_is_traced_to_the_text_that_it_was_made_in() {
        for seed in 0..100 {
            let random = &mut fastrand::Rng::with_seed(seed);
            let mut edit = |lines: &[String], half: usize| {
                let mut lines = lines.to_vec();
                let at = half * 20 + random.usize(..15);
                match random.u8(..3) {
                    0 => lines[at] = format!("rect {} 0 4 4\n", random.u32(100..)),
                    1 => lines.insert(at, format!("use cell{}\n", random.u32(..))),
                    _ => drop(lines.remove(at)),
                }
                lines
            };
            let base = Vec::from_iter((0..40).map(|n| format!("rect {n} 0 4 4\n")));
            let theirs = edit(&base, 0);
            let texts = [edit(&base, 1), edit(&theirs, 1), base, theirs].map(|lines| lines.concat().into_bytes());
            for [stale, fresh, base, theirs] in [texts.clone(), texts.map(|text| gzipped(&text))] {
                assert!(is_nearer([&stale, &base, &theirs]), "seed {seed}");
                assert!(!is_nearer([&fresh, &base, &theirs]), "seed {seed}");
            }
        }
    }

    #[test]
    fn one_line_is_judged_by_its_bytes_and_unlike_files_stay_with_the_favourite() {
        assert!(is_nearer([b"w=5 m=1 nf=4 l=2\n", b"w=1 m=1 nf=4 l=2\n", b"w=1 m=1 nf=4 l=3\n"]));
        assert!(is_nearer([b"a\n0\nb\n7\nc\n", b"a\n0\nb\n0\nc\n", b"a\n7\nb\n0\nc\n"]));
        assert!(!is_nearer([b"version 3\n", b"version 1\n", b"version 22\n"]));
        assert!(!is_nearer([b"other\n", b"", b"a\nb\nc\n"]));
        assert!(!is_nearer([b"\x1f\x8b broken", b"PK\x03\x04 broken", b"\0\x06\0\x02\0"]));
    }
}
