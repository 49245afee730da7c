//! Drawing a derivation graph in text, parents above children. Each edge on its way to a child has a lane.

/// A row of lanes. `marks` replace the lanes they name, and are joined by a line from the first to the last.
fn row<T>(lanes: &[Option<T>], marks: &[(usize, char)]) -> String {
    let joined = marks.first().map_or(0, |mark| mark.0)..marks.last().map_or(0, |mark| mark.0);
    let cells = lanes.iter().enumerate().flat_map(|(index, lane)| {
        let line = if joined.contains(&index) { '─' } else { ' ' };
        let marked = marks.iter().find(|mark| mark.0 == index).map(|mark| mark.1);
        [marked.unwrap_or(if lane.is_some() { '│' } else { line }), line]
    });
    cells.collect()
}

fn junction<T>(lanes: &[Option<T>], columns: &[usize], [middle, last]: [char; 2]) -> Option<String> {
    let mark = |index| {
        if index == 0 {
            '├'
        } else if index + 1 == columns.len() {
            last
        } else {
            middle
        }
    };
    let marks: Vec<_> = columns.iter().enumerate().map(|(index, column)| (*column, mark(index))).collect();
    (columns.len() > 1).then(|| row(lanes, &marks).trim_end().to_owned())
}

fn free_lane<T>(lanes: &mut Vec<Option<T>>, from: usize) -> usize {
    (from..lanes.len()).find(|&index| lanes[index].is_none()).unwrap_or_else(|| {
        lanes.push(None);
        lanes.len() - 1
    })
}

/// Each node comes with its children and its line of text, and after its parents.
pub fn draw<'a, T: PartialEq + 'a>(nodes: impl IntoIterator<Item = ((&'a T, &'a [T]), String)>) -> Vec<String> {
    let mut lanes = Vec::<Option<&T>>::new();
    let mut lines = Vec::new();
    for ((node, children), text) in nodes {
        let arriving: Vec<_> = (0..lanes.len()).filter(|&index| lanes[index] == Some(node)).collect();
        lines.extend(junction(&lanes, &arriving, ['┴', '╯']));
        arriving.iter().for_each(|&index| lanes[index] = None);
        let own = arriving.first().copied().unwrap_or_else(|| free_lane(&mut lanes, 0));
        lines.push(row(&lanes, &[(own, if arriving.is_empty() { 'o' } else { '*' })]) + &text);
        let mut leaving = Vec::new();
        for child in children {
            let lane = free_lane(&mut lanes, own);
            lanes[lane] = Some(child);
            leaving.push(lane);
        }
        lines.extend(junction(&lanes, &leaving, ['┬', '╮']));
        while lanes.pop_if(|lane| lane.is_none()).is_some() {}
    }
    lines
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn forks_merges_and_second_roots_are_drawn() {
        let nodes: [(u8, &[u8]); 6] = [(1, &[2, 3, 4]), (2, &[5]), (3, &[]), (4, &[5]), (5, &[]), (6, &[])];
        let lines = draw(nodes.iter().map(|(node, children)| ((node, *children), node.to_string())));
        assert_eq!(lines, ["o 1", "├─┬─╮", "* │ │ 2", "│ * │ 3", "│   * 4", "├───╯", "*     5", "o 6"]);
    }
}
