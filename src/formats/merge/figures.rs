//! Where an element is, for telling whether two touch.

use rstar::primitives::{GeomWithData, Rectangle};
use rstar::{AABB, RTree};

use crate::formats::Rect;
use crate::formats::design::Point;

/// Closer than this, in the design's units, is touching.
const TOLERANCE: f64 = 1e-6;

/// The first and the last of some layers that are one above the other.
pub type Levels = [i64; 2];
pub const ALL_LEVELS: Levels = [i64::MIN, i64::MAX];

#[derive(Clone, Debug, PartialEq)]
pub struct Figure {
    pub levels: Levels,
    pub points: Vec<Point>,
    /// Half the width of a line. With none, the points are a polygon's.
    pub reach: Option<f64>,
    /// Two such may cross without meeting, as a schematic's wires do.
    pub may_cross: bool,
    /// A digest of its net. On another net it is another figure.
    pub net: u64,
}

fn turn(a: Point, b: Point, c: Point) -> f64 {
    (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])
}

fn distance_to(point: Point, [a, b]: [Point; 2]) -> f64 {
    let [dx, dy] = [b[0] - a[0], b[1] - a[1]];
    let along = ((point[0] - a[0]) * dx + (point[1] - a[1]) * dy) / (dx * dx + dy * dy).max(f64::MIN_POSITIVE);
    let along = along.clamp(0.0, 1.0);
    (a[0] + along * dx - point[0]).hypot(a[1] + along * dy - point[1])
}

fn distance(p: [Point; 2], q: [Point; 2]) -> f64 {
    let parts = |[a, b]: [Point; 2], [c, d]: [Point; 2]| turn(a, b, c) * turn(a, b, d) < 0.0;
    if parts(p, q) && parts(q, p) {
        return 0.0;
    }
    distance_to(p[0], q).min(distance_to(p[1], q)).min(distance_to(q[0], p)).min(distance_to(q[1], p))
}

fn meet(a: Rect, b: Rect) -> bool {
    (0..2).all(|axis| a.edges[axis] <= b.edges[axis + 2] && b.edges[axis] <= a.edges[axis + 2])
}

impl Figure {
    pub fn polygon(levels: Levels, points: Vec<Point>) -> Self {
        Self { levels, points, reach: None, may_cross: false, net: 0 }
    }

    pub fn line(levels: Levels, points: Vec<Point>, width: f64) -> Self {
        Self { reach: Some(width / 2.0), ..Self::polygon(levels, points) }
    }

    pub fn point(levels: Levels, point: Point) -> Self {
        Self::line(levels, vec![point], 0.0)
    }

    pub fn rectangle(levels: Levels, Rect { edges: [left, bottom, right, top] }: Rect) -> Self {
        Self::polygon(levels, vec![[left, bottom], [right, bottom], [right, top], [left, top]])
    }

    /// A schematic's wire, which meets others only at its ends or at theirs.
    pub fn wire(levels: Levels, points: Vec<Point>) -> Vec<Self> {
        let ends = points.iter().map(|point| Self::point(levels, *point));
        Vec::from_iter(ends.chain([Self { may_cross: true, ..Self::line(levels, points.clone(), 0.0) }]))
    }

    /// A label on a schematic, which meets any other on one of its wires.
    pub fn label(levels: Levels, at: Point, wires: impl Iterator<Item = [Point; 2]>) -> Vec<Self> {
        let named = wires.filter(|wire| distance_to(at, *wire) <= TOLERANCE);
        let middles = named.map(|[a, b]| Self::point([-1, -1], [(a[0] + b[0]) / 2.0, (a[1] + b[1]) / 2.0]));
        middles.chain([Self::point(levels, at)]).collect()
    }

    /// None if it is nowhere.
    pub fn extent(&self) -> Option<Rect> {
        let all = self.points.iter().map(|&[x, y]| Rect::point(x, y)).reduce(Rect::union)?;
        Some(all.grown(self.reach.unwrap_or(0.0) + TOLERANCE))
            .filter(|all| all.edges.iter().all(|edge| edge.abs() < 1e100))
    }

    fn edges(&self) -> impl Iterator<Item = [Point; 2]> {
        let count = self.points.len();
        let edges = if self.reach.is_none() || count == 1 { count } else { count.saturating_sub(1) };
        (0..edges).map(move |index| [self.points[index], self.points[(index + 1) % count]])
    }

    fn holds(&self, point: Point) -> bool {
        let crosses = |[a, b]: &[Point; 2]| {
            (a[1] > point[1]) != (b[1] > point[1]) && (turn(*a, *b, point) > 0.0) == (b[1] > a[1])
        };
        self.reach.is_none() && self.edges().filter(crosses).count() % 2 == 1
    }

    fn touches(&self, other: &Self) -> bool {
        if self.levels[0] > other.levels[1] || other.levels[0] > self.levels[1] || (self.may_cross && other.may_cross) {
            return false;
        }
        let gap = self.reach.unwrap_or(0.0) + other.reach.unwrap_or(0.0) + TOLERANCE;
        let near = |figure: &Self, to: &Self| {
            let extent = to.extent().map(|extent| extent.grown(gap));
            let is_near =
                |[a, b]: &[Point; 2]| extent.is_some_and(|extent| meet(extent, Rect::new([a[0], a[1], b[0], b[1]])));
            Vec::from_iter(figure.edges().filter(is_near))
        };
        let theirs = near(other, self);
        self.holds(other.points[0])
            || other.holds(self.points[0])
            || near(self, other).into_iter().any(|own| theirs.iter().any(|edge| distance(own, *edge) <= gap))
    }
}

/// Figures, each with the number of what it belongs to.
pub struct Map<'a>(RTree<GeomWithData<Rectangle<Point>, (usize, &'a Figure)>>);

fn corners(Rect { edges: [left, bottom, right, top] }: Rect) -> AABB<Point> {
    AABB::from_corners([left, bottom], [right, top])
}

impl<'a> Map<'a> {
    pub fn of(owners: impl Iterator<Item = (usize, &'a [Figure])>) -> Self {
        let figures = owners.flat_map(|(owner, figures)| figures.iter().map(move |figure| (owner, figure)));
        let placed = figures.filter_map(|owned| Some(GeomWithData::new(corners(owned.1.extent()?).into(), owned)));
        Self(RTree::bulk_load(placed.collect()))
    }

    /// The owners of all that touches any of the figures, perhaps several times.
    pub fn touching<'b>(&'b self, figures: &'b [Figure]) -> impl Iterator<Item = usize> {
        figures.iter().filter_map(|figure| Some((figure, figure.extent()?))).flat_map(|(figure, extent)| {
            let near = self.0.locate_in_envelope_intersecting(corners(extent)).map(|found| found.data);
            near.filter(|(_, other)| figure.touches(other)).map(|(owner, _)| owner)
        })
    }
}
