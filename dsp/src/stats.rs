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
    let rank = |count: usize| (count - 1) as f32 * share.clamp(0.0, 1.0);
    let (count, [below, next]) = ranked(values, |count| rank(count) as usize)?;
    Some(below + (next - below) * rank(count).fract())
}

/// The median, or of an even count the higher of the middle two.
pub(crate) fn middle(values: impl IntoIterator<Item = f32>) -> Option<f32> {
    ranked(values, |count| count / 2).map(|(_, [middle, _])| middle)
}

/// How many values there are, the one of a rank, and the next higher or else the same again.
fn ranked(
    values: impl IntoIterator<Item = f32>,
    rank: impl Fn(usize) -> usize,
) -> Option<(usize, [f32; 2])> {
    const FEW: usize = 128;
    let (mut few, mut count, mut more) = ([i32::MAX; FEW], 0_usize, Vec::new());
    values.into_iter().map(sort_key).for_each(|key| {
        match few.get_mut(count) {
            Some(slot) => *slot = key,
            None => more.push(key),
        }
        count += 1;
    });
    let (last, rank) = (count.checked_sub(1)?, rank(count));
    let [key, next] = if count <= FEW {
        ranked_by_counting(&few[..count.next_multiple_of(LANES)], rank)
    } else {
        more.extend(few);
        let (_, &mut key, above) = more.select_nth_unstable(rank);
        [key, above.iter().copied().min().unwrap_or(key)]
    };
    Some((count, [key, if rank == last { key } else { next }].map(from_sort_key)))
}

const LANES: usize = 8;

/// Closes in on the rank from both sides. Counting in lanes has no branch to guess wrong, which
/// is most of what sorting costs. The keys are padded with the highest there can be.
fn ranked_by_counting(keys: &[i32], rank: usize) -> [i32; 2] {
    let count_below = |limit: i32| {
        let mut counts = [0; LANES];
        for lanes in keys.as_chunks::<LANES>().0 {
            counts = std::array::from_fn(|lane| counts[lane] + u32::from(lanes[lane] < limit));
        }
        counts.iter().sum::<u32>() as usize
    };
    let (mut low, mut high) = (i32::MIN, i32::MAX);
    for &key in keys {
        if (low < key) & (key < high) {
            *(if count_below(key) <= rank { &mut low } else { &mut high }) = key;
        }
    }
    [low, if count_below(high) > rank + 1 { low } else { high }]
}

/// An integer that sorts as `f32::total_cmp` does, and faster.
pub(crate) fn sort_key(value: f32) -> i32 {
    flip(value.to_bits().cast_signed())
}

fn from_sort_key(key: i32) -> f32 {
    f32::from_bits(flip(key).cast_unsigned())
}

fn flip(bits: i32) -> i32 {
    bits ^ ((bits >> 31) & i32::MAX)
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
    fn a_rank_is_the_place_in_the_sorted_values_whatever_their_count() {
        let mut random = fastrand::Rng::with_seed(1);
        for count in (1..50).chain(120..140) {
            let values: Vec<_> = (0..count).map(|_| f32::from(random.i8(-9..9)) / 4.0).collect();
            let mut sorted = values.clone();
            sorted.sort_by(f32::total_cmp);
            for rank in 0..count {
                let expected = [sorted[rank], sorted[(rank + 1).min(count - 1)]];
                assert_eq!(ranked(values.iter().copied(), |_| rank), Some((count, expected)));
            }
        }
    }

    #[test]
    fn a_constant_series_has_no_correlation() {
        assert_eq!(correlation([(1.0, 5.0), (2.0, 5.0), (3.0, 5.0)]), None);
        assert_eq!(correlation([(1.0, 6.0), (2.0, 4.0), (3.0, 2.0)]), Some(-1.0));
    }
}
