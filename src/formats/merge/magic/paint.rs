//! Paint as areas. magic cuts a layer into other rectangles whenever any is added beside them.

use std::collections::{BTreeMap, HashMap};

use crate::formats::merge::figures::{ALL_LEVELS, Levels};

/// Left, bottom, right and top.
pub type Tile = [i64; 4];

/// The layers that one takes up, as far as its name tells. One that is not known may be on any.
pub fn levels(layer: &[u8]) -> Levels {
    let name = String::from_utf8_lossy(layer);
    let numbered =
        |prefix: &str, suffix: &str| name.strip_prefix(prefix)?.strip_suffix(suffix)?.parse::<u8>().ok().map(i64::from);
    let has = |words: &[&str]| words.iter().any(|word| name.contains(word));
    match () {
        () if let Some(metal) = numbered("metal", "").or(numbered("m", "")) => [metal; 2],
        () if let Some(below) = numbered("via", "") => [below, below + 1],
        () if let Some(above) = numbered("m", "contact").or(numbered("m", "c")) => [above - 1, above],
        () if name == "locali" => [0, 0],
        () if name == "viali" => [0, 1],
        () if has(&["cont"]) || name.ends_with("diffc") => [-1, 1],
        () if has(&["poly", "diff", "transistor", "fet", "mos"]) => [-1, -1],
        () if name.ends_with("well") => [-2, -2],
        () => ALL_LEVELS,
    }
}

/// Cuts the area that some sets of tiles cover into wide strips, each with which of the sets cover it.
pub fn cut<const N: usize>(sets: [&[Tile]; N]) -> Vec<(Tile, [bool; N])> {
    let mut starts = BTreeMap::<i64, Vec<(usize, Tile)>>::new();
    for (set, tile) in sets.iter().enumerate().flat_map(|(set, tiles)| tiles.iter().map(move |tile| (set, *tile))) {
        starts.entry(tile[1]).or_default().push((set, tile));
        starts.entry(tile[3]).or_default();
    }
    let mut pieces = Vec::new();
    let mut active = Vec::new();
    // The strips that go on upward, each with its bottom.
    let mut open = HashMap::<([i64; 2], [bool; N]), i64>::new();
    for (y, tiles) in starts {
        active.extend(tiles);
        active.retain(|(_, tile)| tile[3] > y);
        let mut edges = Vec::from_iter(active.iter().flat_map(|(set, tile)| [(tile[0], *set, 1), (tile[2], *set, -1)]));
        edges.sort_unstable();
        let mut depths = [0; N];
        let mut from = (0, [false; N]);
        let mut next = HashMap::new();
        for same in edges.chunk_by(|a, b| a.0 == b.0) {
            same.iter().for_each(|(_, set, step)| depths[*set] += step);
            let now = (same[0].0, depths.map(|depth| depth > 0));
            if now.1 != from.1 {
                let strip = ([from.0, now.0], from.1);
                next.extend(from.1.contains(&true).then(|| (strip, open.remove(&strip).unwrap_or(y))));
                from = now;
            }
        }
        let ended = std::mem::replace(&mut open, next).into_iter();
        pieces.extend(ended.map(|(([left, right], sets), bottom)| ([left, bottom, right, y], sets)));
    }
    pieces.sort_unstable_by_key(|([left, _, _, top], _)| (std::cmp::Reverse(*top), *left));
    pieces
}
