//! "AM" and "PM" in the languages of phones, before or after the time.

use super::HOUR_S;

#[derive(Clone, Copy)]
pub(super) enum Half {
    Morning,
    Afternoon,
    /// The evening, whose 12 is midnight.
    Night,
}

/// In lower case, and without their points and spaces.
const MARKS: [(Half, &str); 3] = [
    (Half::Morning, "am vorm fm dop ap πμ öö sa pg дп ص 午前 上午 凌晨 清晨 早上 오전"),
    (Half::Afternoon, "pm nachm em odp ip μμ ös ch ptg пп م 午後 下午 中午 오후"),
    (Half::Night, "晚上 傍晚"),
];
/// Before a time it is the German for Saturday.
const ONLY_AFTER: &str = "sa";

impl Half {
    /// A time on a 12-hour clock as seconds since midnight.
    pub fn apply(self, time_s: f64) -> f64 {
        const HALF_S: f64 = 12.0 * HOUR_S;
        match self {
            _ if time_s >= HALF_S + HOUR_S => time_s,
            Self::Night if time_s >= HALF_S => time_s - HALF_S,
            Self::Morning => time_s % HALF_S,
            Self::Afternoon | Self::Night => time_s % HALF_S + HALF_S,
        }
    }
}

/// Takes the mark off the text on either side of a time.
pub(super) fn split<'a>(before: &'a str, after: &'a str) -> (Option<Half>, &'a str, &'a str) {
    let after = after.trim_start();
    let has_letters = |text: &str| text.contains(char::is_alphabetic);
    if has_letters(before) || has_letters(after) {
        let trimmed = before.trim_end();
        for (half, marks) in MARKS {
            for mark in marks.split(' ') {
                if let Some(rest) = strip(after, mark) {
                    return (Some(half), before, rest);
                }
                let stands_alone = |rest: &&str| !rest.ends_with(|c: char| c.is_ascii_alphabetic());
                let rest = trimmed.strip_suffix(mark).filter(stands_alone);
                if let Some(rest) = rest.filter(|_| mark != ONLY_AFTER) {
                    return (Some(half), rest, after);
                }
            }
        }
    }
    (None, before, after)
}

/// What follows `mark` at the start of `text`, where it may be written as `a. m.`.
fn strip<'a>(text: &'a str, mark: &str) -> Option<&'a str> {
    let letter = |rest: &'a str, letter| rest.trim_start_matches(['.', ' ']).strip_prefix(letter);
    let rest = mark.chars().try_fold(text, letter)?;
    (!rest.starts_with(char::is_alphabetic)).then(|| rest.trim_start_matches(['.', ',', ' ']))
}
