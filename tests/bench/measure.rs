//! Samples, and the rows that compare them.

use std::fmt;
use std::time::Instant;

pub fn time(work: impl FnOnce()) -> f64 {
    let start = Instant::now();
    work();
    start.elapsed().as_secs_f64()
}

#[derive(Clone)]
pub enum Figure {
    Seconds(Vec<f64>),
    Bytes(u64),
}

impl Figure {
    fn value(&self) -> f64 {
        match self {
            Self::Seconds(samples) => {
                let mut sorted = samples.clone();
                sorted.sort_by(f64::total_cmp);
                sorted[sorted.len() / 2]
            }
            Self::Bytes(bytes) => *bytes as f64,
        }
    }
}

fn three_digits(value: f64) -> String {
    format!("{value:.*}", (2.0 - value.log10().floor()).clamp(0.0, 6.0) as usize)
}

impl fmt::Display for Figure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let units = match self {
            Self::Seconds(_) => [(1.0, "s"), (1e-3, "ms"), (1e-6, "µs")],
            Self::Bytes(_) => [(1e6, "MB"), (1e3, "kB"), (1.0, "B")],
        };
        let (scale, unit) = units.into_iter().find(|(scale, _)| self.value() >= *scale).unwrap_or(units[2]);
        write!(f, "{} {unit}", three_digits(self.value() / scale))?;
        let Self::Seconds(samples) = self else { return Ok(()) };
        if samples.len() == 1 {
            return Ok(());
        }
        let [least, most] =
            [f64::min, f64::max].map(|pick| three_digits(samples.iter().copied().reduce(pick).unwrap() / scale));
        write!(f, " ({least}–{most})")
    }
}

/// Takes turns between the candidates, so that a slow spell of the machine falls on all. A first round is not counted.
pub fn sample<T, const N: usize>(
    runs: usize,
    candidates: [T; N],
    mut measure: impl FnMut(&T, usize) -> f64,
) -> [Figure; N] {
    let mut samples = [(); N].map(|()| Vec::new());
    for round in 0..=runs {
        for (candidate, samples) in candidates.iter().zip(&mut samples) {
            samples.extend(Some(measure(candidate, round)).filter(|_| round > 0));
        }
    }
    samples.map(Figure::Seconds)
}

/// `most` is the highest ratio that meets the target.
pub fn row(work: &str, ours: &Figure, (name, theirs): (&str, &Figure), most: f64) {
    let ratio = ours.value() / theirs.value();
    let [shown, target] = match (most < 0.5, ours) {
        (true, Figure::Bytes(_)) => [format!("{:.2}%", 100.0 * ratio), format!("≤ {}%", 100.0 * most)],
        (true, _) => [format!("{} × faster", three_digits(1.0 / ratio)), format!("{:.0} ×", 1.0 / most)],
        _ => [format!("{ratio:.2}"), format!("≤ {most}")],
    };
    println!(
        "| {work} | {ours} | {name} {theirs} | {shown} | {target} | {} |",
        if ratio <= most { "yes" } else { "**no**" }
    );
}

/// `most` is in seconds or in bytes.
pub fn within(work: &str, ours: &Figure, most: f64) {
    let unit = if matches!(ours, Figure::Bytes(_)) { "B" } else { "s" };
    println!("| {work} | {ours} | | | ≤ {most} {unit} | {} |", if ours.value() <= most { "yes" } else { "**no**" });
}

pub fn once(work: impl FnOnce()) -> Figure {
    Figure::Seconds(vec![time(work)])
}

pub fn limit(work: &str, bytes: u64, mebibytes: u64) {
    let met = if bytes < mebibytes << 20 { "yes" } else { "**no**" };
    println!("| {work} | {} | | | < {mebibytes} MiB | {met} |", Figure::Bytes(bytes));
}

pub fn report(work: &str, ours: &Figure, other: &str) {
    println!("| {work} | {ours} | {other} | | | |");
}
