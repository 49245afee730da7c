//! Bounding boxes, and where a composite puts a component's.

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rect {
    /// Left, bottom, right and top.
    pub edges: [f64; 4],
}

/// Closer than this, two edges are the same.
const TOLERANCE: f64 = 1e-6;

impl Rect {
    /// From any two opposite corners.
    pub fn new([x0, y0, x1, y1]: [f64; 4]) -> Self {
        Self { edges: [x0.min(x1), y0.min(y1), x0.max(x1), y0.max(y1)] }
    }

    pub fn point(x: f64, y: f64) -> Self {
        Self::new([x, y, x, y])
    }

    pub fn union(self, other: Self) -> Self {
        let a = self.edges;
        let b = other.edges;
        Self { edges: [a[0].min(b[0]), a[1].min(b[1]), a[2].max(b[2]), a[3].max(b[3])] }
    }

    pub fn grown(self, by: f64) -> Self {
        let [left, bottom, right, top] = self.edges;
        Self::new([left - by, bottom - by, right + by, top + by])
    }

    pub fn contains(self, other: Self) -> bool {
        let roomy = self.grown(TOLERANCE);
        roomy.union(other) == roomy
    }

    /// Zero for boxes that touch or overlap.
    pub fn distance_to(self, other: Self) -> f64 {
        let gap = |axis: usize| {
            (self.edges[axis] - other.edges[axis + 2]).max(other.edges[axis] - self.edges[axis + 2]).max(0.0)
        };
        gap(0).hypot(gap(1))
    }

    /// Boxes that only touch do not overlap.
    pub fn overlaps(self, other: Self) -> bool {
        let a = self.edges;
        let b = other.edges;
        a[2].min(b[2]) - a[0].max(b[0]) > TOLERANCE && a[3].min(b[3]) - a[1].max(b[1]) > TOLERANCE
    }
}

/// One instance, or one array of them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Placement {
    /// `[a, b, c, d, e, f]` takes `(x, y)` to `(ax + by + c, dx + ey + f)`.
    pub matrix: [f64; 6],
    /// For each axis of an array, the offset from the first instance to the last, in the composite.
    pub spans: [[f64; 2]; 2],
}

impl Placement {
    pub const IN_PLACE: Self = Self { matrix: [1.0, 0.0, 0.0, 0.0, 1.0, 0.0], spans: [[0.0; 2]; 2] };

    /// One instance, which is mirrored in the x axis before it is turned.
    pub fn at([x, y]: [f64; 2], scale: f64, degrees: f64, is_mirrored: bool) -> Self {
        let flip = if is_mirrored { -1.0 } else { 1.0 };
        let (sin, cos) = degrees.to_radians().sin_cos();
        Self { matrix: [cos * scale, -sin * scale * flip, x, sin * scale, cos * scale * flip, y], ..Self::IN_PLACE }
    }

    /// The box around all the instances of something with this extent.
    pub fn place(&self, extent: Rect) -> Rect {
        let [a, b, c, d, e, f] = self.matrix;
        let [left, bottom, right, top] = extent.edges;
        let moved = |x: f64, y: f64| Rect::point(a * x + b * y + c, d * x + e * y + f);
        let first = moved(left, bottom).union(moved(right, top)).union(moved(left, top)).union(moved(right, bottom));
        self.spans.iter().fold(first, |rect, [dx, dy]| {
            let [left, bottom, right, top] = rect.edges;
            rect.union(Rect::new([left + dx, bottom + dy, right + dx, top + dy]))
        })
    }
}
