//! Numbers as different countries write them.

use super::series::Measure;

/// The mark before the fraction in one column. The other mark groups thousands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Decimal {
    Point,
    Comma,
    /// Not seen yet: the last mark in a number is taken for it.
    Either,
}

impl Decimal {
    /// Finds the mark from a sample of one column's cells.
    pub fn of<'a>(cells: impl Iterator<Item = &'a [u8]>) -> Self {
        let mut doubtful = None;
        let mut bare_hundreds = false;
        for cell in cells.filter(|cell| Self::Either.parse(cell).is_some()) {
            let cell = plain(bare(cell));
            let digits = cell.strip_prefix(b"-").unwrap_or(&cell);
            let Some(last) = digits.iter().rposition(is_mark) else {
                bare_hundreds |= digits.len() == 3;
                continue;
            };
            let mark = if digits[last] == b',' { Self::Comma } else { Self::Point };
            if digits[..last].contains(&digits[last]) {
                return mark.other();
            }
            let may_group =
                digits.len() - last == 4 && (1..=3).contains(&last) && digits[0] != b'0';
            if !may_group {
                return mark;
            }
            doubtful = Some(mark);
        }
        match doubtful {
            // 987 beside 1,012 is a thousand and twelve.
            Some(mark) if bare_hundreds => mark.other(),
            _ => Self::Either,
        }
    }

    fn other(self) -> Self {
        if self == Self::Comma { Self::Point } else { Self::Comma }
    }

    /// The finite number in a cell.
    #[inline]
    pub fn parse(self, cell: &[u8]) -> Option<f64> {
        let plain = if self == Self::Comma { None } else { fast_float2::parse(cell).ok() };
        plain.or_else(|| self.parse_local(bare(cell))).filter(|number| number.is_finite())
    }

    fn parse_local(self, cell: &[u8]) -> Option<f64> {
        const MAX_BYTES: usize = 64;
        if cell.is_empty() || cell.len() > MAX_BYTES {
            return None;
        }
        let plain = plain(cell);
        let last = plain.iter().rposition(is_mark);
        let alone = last.is_some_and(|at| !plain[..at].contains(&plain[at]));
        let fraction = last.filter(|&at| match self {
            Self::Point if plain[at] == b',' => alone && !groups(&plain, at),
            Self::Comma if plain[at] == b'.' => alone && !groups(&plain, at),
            _ => alone,
        });
        let mut digits = Vec::with_capacity(plain.len());
        for (at, byte) in plain.iter().enumerate() {
            if Some(at) == fraction {
                digits.push(b'.');
            } else if !is_mark(byte) {
                digits.push(*byte);
            } else if !groups(&plain, at) {
                return None;
            }
        }
        fast_float2::parse(digits).ok()
    }
}

/// A number in ASCII, with its sign in front and with no unit and no spaces in it.
fn plain(cell: &[u8]) -> Vec<u8> {
    const UNITS: [&str; 12] =
        ["s", "sec", "ms", "ns", "bpm", "rpm", "hz", "g", "mg", "kg", "v", "mv"];
    const FULL_WIDTH_ABOVE_ASCII: u32 = 0xfee0;
    if cell.iter().all(|byte| byte.is_ascii_digit() || is_mark(byte)) {
        return cell.to_vec();
    }
    let ascii = |letter: char| match letter {
        '\u{2212}' | '\u{2013}' => Some('-'),
        '\u{ff01}'..='\u{ff5e}' => char::from_u32(u32::from(letter) - FULL_WIDTH_ABOVE_ASCII),
        '\u{a0}' | '\u{202f}' | '\u{2009}' | '\u{200b}' | '\u{2019}' | '\'' => None,
        _ => Some(letter.to_ascii_lowercase()),
    };
    let text: String = super::decode_text(cell).chars().filter_map(ascii).collect();
    let number = text.trim_end_matches(char::is_alphabetic);
    let number = if UNITS.contains(&&text[number.len()..]) { number.trim_end() } else { &text };
    // Accountants' formats.
    let bracketed = number.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
    match bracketed.or(number.strip_suffix('-')) {
        Some(size) => format!("-{size}").into_bytes(),
        None => number.into(),
    }
}

/// Whether the mark at `at` has one to three digits before it and exactly three after.
fn groups(number: &[u8], at: usize) -> bool {
    let before = number[..at].iter().rev().take_while(|byte| byte.is_ascii_digit()).count();
    let after = number[at + 1..].iter().take_while(|byte| byte.is_ascii_digit()).count();
    (1..=3).contains(&before) && after == 3
}

fn is_mark(byte: &u8) -> bool {
    matches!(byte, b'.' | b',')
}

/// A cell without the spaces, quotes and `="…"` that spreadsheets put around it.
pub(super) fn bare(mut cell: &[u8]) -> &[u8] {
    while let [b' ' | b'\t' | b'"' | b'\'' | b'=' | 0, rest @ ..] | [0xc2, 0xa0, rest @ ..] = cell {
        cell = rest;
    }
    while let [rest @ .., b' ' | b'\t' | b'"' | b'\'' | 0 | 0x1a] | [rest @ .., 0xc2, 0xa0] = cell {
        cell = rest;
    }
    cell
}

/// The numbers of a cell such as `[61,62,60]`.
pub(super) fn list(cell: &[u8]) -> Option<impl Iterator<Item = Option<f64>> + Clone> {
    let inside = bare(cell).strip_prefix(b"[")?.strip_suffix(b"]")?;
    let items = inside.split(|byte| matches!(byte, b',' | b';'));
    let numbers = items.map(|item| Decimal::Point.parse(item));
    numbers.clone().any(|number| number.is_some()).then_some(numbers)
}

/// Whether a cell says that there is no value.
pub(super) fn is_blank(cell: &[u8]) -> bool {
    const BLANKS: [&str; 12] =
        ["", "-", "--", "?", "na", "n/a", "#n/a", "nan", "null", "none", "unavailable", "unknown"];
    BLANKS.iter().any(|blank| bare(cell).eq_ignore_ascii_case(blank.as_bytes()))
}

/// A word for whether someone is there, or for a sensor that is offline.
pub(super) fn presence(cell: &[u8]) -> Option<(Measure, f64)> {
    const WORDS: [(&str, Measure, f64); 3] = [
        (
            "1,true,yes,y,on,in,in bed,in_bed,occupied,present,detected,wahr,vrai,ja",
            Measure::Presence,
            1.0,
        ),
        (
            "0,false,no,n,off,out,out of bed,empty,vacant,absent,clear,falsch,faux,nein",
            Measure::Presence,
            0.0,
        ),
        ("unavailable,unknown,offline", Measure::PresenceLost, 0.0),
    ];
    let cell = bare(cell);
    let has = |words: &str| words.split(',').any(|word| cell.eq_ignore_ascii_case(word.as_bytes()));
    WORDS.iter().find(|(words, ..)| has(words)).map(|&(_, measure, number)| (measure, number))
}

/// The middle of `values`, or `None` if there are none.
pub(super) fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn column(cells: &[&str]) -> Vec<Option<f64>> {
        let mark = Decimal::of(cells.iter().map(|cell| cell.as_bytes()));
        cells.iter().map(|cell| mark.parse(cell.as_bytes())).collect()
    }

    #[test]
    fn a_column_tells_its_decimal_mark_from_its_thousands() {
        assert_eq!(column(&["1,012", "0,987"]), [Some(1.012), Some(0.987)]);
        assert_eq!(column(&["1,012", "987"]), [Some(1012.0), Some(987.0)]);
        assert_eq!(column(&["1.012", "987"]), [Some(1012.0), Some(987.0)]);
        assert_eq!(column(&["1.012", "1.987"]), [Some(1.012), Some(1.987)]);
        assert_eq!(column(&["1.012,5", "1.013"]), [Some(1012.5), Some(1013.0)]);
        assert_eq!(column(&["1\u{a0}012,5", "\u{2212}2"]), [Some(1012.5), Some(-2.0)]);
    }

    #[test]
    fn units_and_other_signs_leave_the_number() {
        let cells = ["62 bpm", "(1.5)", "1.5-", "=\"7\"", "\u{ff16}\u{ff12}"];
        assert_eq!(column(&cells), [62.0, -1.5, -1.5, 7.0, 62.0].map(Some));
    }

    #[test]
    fn dates_and_placeholders_are_not_numbers() {
        assert_eq!(column(&["03.11.2023", "1,2,3", "NaN", "inf", "-", ""]), [None; 6]);
    }
}
