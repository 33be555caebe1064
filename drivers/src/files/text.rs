//! Text as editors and spreadsheets save it.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark, and else Windows' western code page.
pub fn decode_text(bytes: &[u8]) -> String {
    let unmarked = || if std::str::from_utf8(bytes).is_ok() { UTF_8 } else { WINDOWS_1252 };
    let text = utf16(bytes).unwrap_or_else(unmarked).decode(bytes).0;
    // A tool that adds a mark to a marked file leaves two.
    text.trim_start_matches('\u{feff}').to_owned()
}

/// The kind of UTF-16 that text starting with `head` is in, if any.
pub(super) fn utf16(head: &[u8]) -> Option<&'static Encoding> {
    const LOOKED_AT: usize = 200;
    if let Some((marked, _)) = Encoding::for_bom(head) {
        return (marked != UTF_8).then_some(marked);
    }
    // With no mark, Latin letters and digits give it away: every other byte is zero.
    let pairs = || head.chunks_exact(2).take(LOOKED_AT);
    let mostly_zero_at = |side: usize| {
        2 * pairs().filter(|pair| pair[side] == 0 && pair[1 - side] != 0).count() > pairs().count()
    };
    if mostly_zero_at(1) { Some(UTF_16LE) } else { mostly_zero_at(0).then_some(UTF_16BE) }
}

/// The lower-case words of a name, however they were joined: `heartRate`, `heart_rate`, `Heart Rate`.
pub(super) fn words(name: &str) -> Vec<String> {
    let mut spaced = String::new();
    let mut previous = ' ';
    for letter in name.chars() {
        if previous.is_lowercase() && letter.is_uppercase() {
            spaced.push(' ');
        }
        spaced.push(if letter.is_alphanumeric() { letter } else { ' ' });
        previous = letter;
    }
    spaced.split_whitespace().map(str::to_lowercase).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_that_windows_offers_gives_the_same_text() {
        let text = "name = \"Zoë\"\r\n";
        let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
        let forms = [
            text.as_bytes().to_vec(),
            [b"\xef\xbb\xbf", text.as_bytes()].concat(),
            [b"\xff\xfe", &little[..]].concat(),
            [b"\xfe\xff", &big[..]].concat(),
            little,
            big,
            b"name = \"Zo\xeb\"\r\n".to_vec(),
        ];
        for bytes in forms {
            assert_eq!(decode_text(&bytes), text);
        }
    }
}
