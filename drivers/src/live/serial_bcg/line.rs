//! The numbers in a line that a board printed.

use std::hash::{DefaultHasher, Hash, Hasher};

const MAX_COLUMNS: usize = 32;

/// A number, and the label that was printed before it, if any.
#[derive(Debug, PartialEq)]
pub(super) struct Field<'a> {
    pub label: &'a str,
    pub value: f64,
}

/// The fields of a line, or `None` if it is text.
///
/// A word is a label only if a `:` or `=` follows it, so the digits of `HX711 reading: 5` and of
/// boot messages are never taken for samples.
pub(super) fn fields(line: &str) -> Option<Vec<Field<'_>>> {
    let mut fields = Vec::new();
    let mut label = "";
    let mut label_open = false;
    for token in line.split([',', ';', '\t', ' ']).filter(|token| !token.is_empty()) {
        let mut text = token;
        if let Some((name, rest)) = token.rsplit_once([':', '=']) {
            // A time of day, or the stamp of a log line.
            if name.starts_with(|letter: char| letter.is_ascii_digit()) {
                return None;
            }
            (label, label_open, text) = (if name.is_empty() { label } else { name }, false, rest);
            if text.is_empty() {
                continue;
            }
        }
        match number(text) {
            Some(value) if !label_open && fields.len() < MAX_COLUMNS => {
                fields.push(Field { label: std::mem::take(&mut label), value });
            }
            None if text.len() == token.len() && (label_open || label.is_empty()) => {
                (label, label_open) = (token, true);
            }
            _ => return None,
        }
    }
    (!fields.is_empty() && label.is_empty()).then_some(fields)
}

/// A finite number, which may be followed by a remark as in `37(6.94mV)`.
fn number(text: &str) -> Option<f64> {
    let digits = text.split_once('(').map_or(text, |(digits, _)| digits);
    let value: f64 = fast_float2::parse(digits).ok()?;
    (value as f32).is_finite().then_some(value)
}

/// Equal for lines with the same number of fields and the same labels.
pub(super) fn shape(fields: &[Field]) -> u64 {
    let mut hasher = DefaultHasher::new();
    for field in fields {
        field.label.hash(&mut hasher);
    }
    hasher.finish()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn values(line: &str) -> Option<Vec<f64>> {
        Some(fields(line)?.iter().map(|field| field.value).collect())
    }

    #[test]
    fn the_lines_of_common_sketches_give_their_numbers() {
        assert_eq!(values("-1834"), Some(vec![-1834.0]));
        assert_eq!(values("123456,512"), Some(vec![123456.0, 512.0]));
        assert_eq!(values("HX711 reading: -84213"), Some(vec![-84213.0]));
        assert_eq!(values("Differential: 37(6.94mV)"), Some(vec![37.0]));
        assert_eq!(values("AccelX:0.12,AccelY:-0.05, GyroX:0.00"), Some(vec![0.12, -0.05, 0.0]));
        assert_eq!(values("a/g:\t1\t-2\t16384"), Some(vec![1.0, -2.0, 16384.0]));
        assert_eq!(values("x = 3; y=4"), Some(vec![3.0, 4.0]));
    }

    #[test]
    fn boot_text_and_broken_numbers_give_none() {
        for line in [
            "ets Jun  8 2016 00:22:57",
            "rst:0x1 (POWERON_RESET),boot:0x13 (SPI_FAST_FLASH_BOOT)",
            "load:0x3fff0018,len:4",
            "ADC Range: +/- 6.144V (1 bit = 3mV/ADS1015, 0.1875mV/ADS1115)",
            "entry 0x400806b4",
            "Sampling at 100",
            "nan",
            "12,ovf",
            "1e99",
            "5-12",
        ] {
            assert_eq!(values(line), None, "{line}");
        }
    }
}
