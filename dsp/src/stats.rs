//! Plain statistics. Each gives `None` for no values.

pub fn mean(values: impl IntoIterator<Item = f32>) -> Option<f32> {
    let add = |(sum, count): (f64, u32), value| (sum + f64::from(value), count + 1);
    let (sum, count) = values.into_iter().fold((0.0, 0), add);
    (count > 0).then(|| (sum / f64::from(count)) as f32)
}

/// The population standard deviation.
pub fn deviation(values: &[f32]) -> Option<f32> {
    let centre = mean(values.iter().copied())?;
    mean(values.iter().map(|value| (value - centre).powi(2))).map(f32::sqrt)
}

pub fn median(values: impl IntoIterator<Item = f32>) -> Option<f32> {
    quantile(values, 0.5)
}

/// The value below which `share` of the values lie, interpolated as NumPy does by default.
pub fn quantile(values: impl IntoIterator<Item = f32>, share: f32) -> Option<f32> {
    let mut values: Vec<f32> = values.into_iter().collect();
    let rank = values.len().checked_sub(1)? as f32 * share.clamp(0.0, 1.0);
    let (_, &mut below, above) = values.select_nth_unstable_by(rank as usize, f32::total_cmp);
    let next = above.iter().copied().min_by(f32::total_cmp).unwrap_or(below);
    Some(below + (next - below) * rank.fract())
}

/// Pearson's correlation; `None` also where either side is constant.
pub fn correlation(pairs: impl IntoIterator<Item = (f32, f32)>) -> Option<f32> {
    let [mut n, mut sx, mut sy, mut sxx, mut syy, mut sxy] = [0.0_f64; 6];
    for (x, y) in pairs {
        let (x, y) = (f64::from(x), f64::from(y));
        (n, sx, sy) = (n + 1.0, sx + x, sy + y);
        (sxx, syy, sxy) = (sxx + x * x, syy + y * y, sxy + x * y);
    }
    let (vx, vy) = (n * sxx - sx * sx, n * syy - sy * sy);
    let varies = vx > 1e-12 * n * sxx && vy > 1e-12 * n * syy;
    varies.then(|| ((n * sxy - sx * sy) / (vx * vy).sqrt()) as f32)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_interpolate_between_neighbours() {
        assert_eq!(median([4.0, 1.0, 3.0, 2.0]), Some(2.5));
        assert_eq!(quantile([4.0, 1.0, 3.0, 2.0], 1.0), Some(4.0));
        assert_eq!(median([]), None);
    }

    #[test]
    fn a_constant_series_has_no_correlation() {
        assert_eq!(correlation([(1.0, 5.0), (2.0, 5.0), (3.0, 5.0)]), None);
        assert_eq!(correlation([(1.0, 6.0), (2.0, 4.0), (3.0, 2.0)]), Some(-1.0));
    }
}
