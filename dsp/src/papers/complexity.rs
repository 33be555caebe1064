//! How regular a series is, and how like another.

use crate::stats::deviation;

/// Sample entropy with templates of 2 and a tolerance of 0.2 standard deviations.
pub(super) fn sample_entropy(values: &[f32]) -> Option<f32> {
    let tolerance = 0.2 * deviation(values)?;
    let (mut short, mut long) = (0_u32, 0_u32);
    for (place, one) in values.windows(3).enumerate() {
        for other in values[place + 1..].windows(3) {
            let near = |at: usize| (one[at] - other[at]).abs() <= tolerance;
            let alike = near(0) & near(1);
            short += u32::from(alike);
            long += u32::from(alike & near(2));
        }
    }
    (long > 0).then(|| (short as f32 / long as f32).ln())
}

/// Rényi's entropy of order 2, in bits, of how densely runs of four values lie among the others
/// under a Gaussian kernel one standard deviation wide.
pub(super) fn renyi_entropy(values: &[f32]) -> Option<f32> {
    let variance = deviation(values).filter(|spread| *spread > 0.0)?.powi(2);
    let (runs, _) = values.as_chunks::<4>();
    let mut densities = vec![1.0; runs.len()];
    for (one, first) in runs.iter().enumerate() {
        for (other, second) in runs[..one].iter().enumerate() {
            let distance: f32 = first.iter().zip(second).map(|(a, b)| (a - b).powi(2)).sum();
            let nearness = (-distance / (2.0 * variance)).exp();
            densities[one] += nearness;
            densities[other] += nearness;
        }
    }
    let total: f32 = densities.iter().sum();
    let collision: f32 = densities.iter().map(|density| (density / total).powi(2)).sum();
    (runs.len() > 1).then(|| -collision.log2())
}

/// Katz's fractal dimension.
pub(super) fn katz_dimension(values: &[f32]) -> Option<f32> {
    let first = values.first()?;
    let length: f32 = values.windows(2).map(|pair| (pair[1] - pair[0]).abs()).sum();
    let reach = values.iter().map(|value| (value - first).abs()).fold(0.0, f32::max);
    let steps = (values.len() - 1) as f32;
    Some(steps.ln() / (steps * reach / length).ln())
}

/// The entropy, in bits, of the singular values of the series embedded in three dimensions.
pub(super) fn svd_entropy(values: &[f32], delay: usize) -> Option<f32> {
    let mut gram = [[0.0_f64; 3]; 3];
    for span in values.windows(2 * delay + 1) {
        for (row, sums) in gram.iter_mut().enumerate() {
            for (column, sum) in sums.iter_mut().enumerate() {
                *sum += f64::from(span[row * delay]) * f64::from(span[column * delay]);
            }
        }
    }
    let singular = eigenvalues(gram).map(|value| value.max(0.0).sqrt());
    let total: f64 = singular.iter().sum();
    let shares = singular.iter().map(|value| value / total).filter(|share| *share > 0.0);
    (total > 0.0).then(|| -shares.map(|share| share * share.log2()).sum::<f64>() as f32)
}

/// Of a symmetric matrix, by the trigonometric solution of its cubic.
fn eigenvalues([[a, d, e], [_, b, f], [_, _, c]]: [[f64; 3]; 3]) -> [f64; 3] {
    let centre = (a + b + c) / 3.0;
    let (a, b, c) = (a - centre, b - centre, c - centre);
    let radius = ((a * a + b * b + c * c + 2.0 * (d * d + e * e + f * f)) / 6.0).sqrt();
    let determinant = a * (b * c - f * f) - d * (d * c - f * e) + e * (d * f - b * e);
    let angle = (determinant / (2.0 * radius.powi(3))).clamp(-1.0, 1.0).acos();
    [0.0, 1.0, 2.0]
        .map(|turn| centre + 2.0 * radius * ((angle + turn * std::f64::consts::TAU) / 3.0).cos())
}

/// Dynamic time warping: the least summed difference along a path that strays at most `band`
/// samples from the diagonal, for each sample of the two series, which are equally long.
pub(super) fn warping_distance(one: &[f32], other: &[f32], band: usize) -> Option<f32> {
    let length = Some(one.len()).filter(|length| *length > 0 && *length == other.len())?;
    let mut above = vec![f32::INFINITY; length + 1];
    let mut costs = above.clone();
    above[0] = 0.0;
    for (row, value) in one.iter().enumerate() {
        costs.fill(f32::INFINITY);
        for column in row.saturating_sub(band)..length.min(row + band + 1) {
            let cheapest = above[column].min(above[column + 1]).min(costs[column]);
            costs[column + 1] = cheapest + (value - other[column]).abs();
        }
        std::mem::swap(&mut above, &mut costs);
    }
    Some(above[length] / length as f32)
}
