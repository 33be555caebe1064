//! Every file is a row of checksummed frames, so that damage costs only the frames it touches.
//!
//! A frame is the mark, the body's length, the CRC-32 of that length, the CRC-32 of the body
//! (each a little-endian `u32`), and the body.

const MARK: [u8; 4] = *b"\xF5hyp";
pub(in crate::store) const HEAD: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::store) enum Health {
    Whole,
    /// The last write was cut short, so it was never reported as stored.
    Torn,
    Damaged,
}

pub(in crate::store) fn push(file: &mut Vec<u8>, body: &[u8]) {
    let length = (body.len() as u32).to_le_bytes();
    file.extend(MARK);
    file.extend(length);
    file.extend(crc32fast::hash(&length).to_le_bytes());
    file.extend(crc32fast::hash(body).to_le_bytes());
    file.extend_from_slice(body);
}

/// The bodies of all sound frames, also of those that follow damage.
pub(in crate::store) fn scan(mut rest: &[u8]) -> (Vec<&[u8]>, Health) {
    let (mut bodies, mut health) = (Vec::new(), Health::Whole);
    while !rest.is_empty() {
        if let Some(body) = body(rest) {
            bodies.push(body);
            rest = &rest[HEAD + body.len()..];
        } else if health == Health::Whole && is_torn(rest) {
            return (bodies, Health::Torn);
        } else {
            health = Health::Damaged;
            let next = rest[1..].windows(MARK.len()).position(|bytes| bytes == MARK);
            rest = next.map_or(&[], |next| &rest[1 + next..]);
        }
    }
    (bodies, health)
}

/// The length and checksum of the body.
fn head(bytes: &[u8]) -> Option<(usize, u32)> {
    let ([mark, length, length_crc, body_crc], _) = bytes.get(..HEAD)?.as_chunks() else {
        return None;
    };
    let is_sound = *mark == MARK && crc32fast::hash(length).to_le_bytes() == *length_crc;
    is_sound.then(|| (u32::from_le_bytes(*length) as usize, u32::from_le_bytes(*body_crc)))
}

fn body(bytes: &[u8]) -> Option<&[u8]> {
    let (length, crc) = head(bytes)?;
    bytes[HEAD..].get(..length).filter(|body| crc32fast::hash(body) == crc)
}

/// A power cut leaves the start of a frame. What is missing is absent or reads as zeros.
fn is_torn(tail: &[u8]) -> bool {
    match head(tail) {
        Some((length, _)) => tail.len() - HEAD < length,
        None => {
            let written = &tail[..tail.iter().rposition(|&byte| byte != 0).map_or(0, |at| at + 1)];
            let is_marked = MARK.iter().zip(written).all(|(mark, byte)| mark == byte);
            written.len() < HEAD && is_marked
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BODIES: [&[u8]; 3] = [b"first", b"the second", b"third"];

    fn file() -> Vec<u8> {
        let mut file = Vec::new();
        BODIES.iter().for_each(|body| push(&mut file, body));
        file
    }

    #[test]
    fn a_file_cut_anywhere_is_torn_and_keeps_its_whole_frames() {
        let file = file();
        let ends = [0, HEAD + 5, 2 * HEAD + 15, file.len()];
        for cut in 0..=file.len() {
            let (bodies, health) = scan(&file[..cut]);
            assert_eq!(bodies, BODIES[..ends.iter().filter(|&&end| end <= cut).count() - 1]);
            assert_eq!(health, if ends.contains(&cut) { Health::Whole } else { Health::Torn });
        }
    }

    #[test]
    fn any_changed_byte_is_damage_and_costs_one_frame() {
        for at in 0..file().len() {
            let mut file = file();
            file[at] ^= 0x40;
            let (bodies, health) = scan(&file);
            assert_eq!((bodies.len(), health), (2, Health::Damaged), "byte {at}");
        }
    }

    #[test]
    fn zeros_at_the_end_are_a_write_that_never_arrived() {
        let file = [file(), vec![0; 300]].concat();
        assert_eq!(scan(&file), (BODIES.to_vec(), Health::Torn));
    }
}
