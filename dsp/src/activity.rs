//! One scale of movement for every device: 0 is still, 0.3 a twitch, 1 turning over or getting up.
//!
//! The scale is the logarithm of Walch's wrist activity count, the only movement signal that
//! the models could be trained on.

/// The count that stands for level 1.
const FULL_COUNT: f32 = 500.0;

/// The level of an activity count over 15 s.
pub fn level(count: f32) -> f32 {
    (count.max(0.0).ln_1p() / FULL_COUNT.ln_1p()).min(1.0)
}

/// The activity count that a level stands for.
pub fn count(level: f32) -> f32 {
    (level * FULL_COUNT.ln_1p()).exp_m1()
}

/// The level of a span from the levels of its parts. Averaging counts rather than levels keeps
/// one brief turn visible.
pub fn pool(levels: impl IntoIterator<Item = f32>) -> Option<f32> {
    crate::stats::mean(levels.into_iter().map(count)).map(level)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_second_of_turning_shows_in_a_still_quarter_minute() {
        let pooled = pool([1.0].into_iter().chain([0.0; 14])).unwrap();
        assert!((0.5..0.7).contains(&pooled), "{pooled}");
        assert_eq!(pool([0.0; 15]), Some(0.0));
    }
}
