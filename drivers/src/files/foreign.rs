//! Kinds of file that hypnod does not read. They are refused by name, with what to do instead.

use super::Fault;

const SAVE_AS_CSV: &str = "save the readings as CSV";
const UNPACK: &str = "unpack it first";
const NO_READINGS: &str = "give the file with the readings themselves";
const AS_EDF: &str = "convert it to EDF";

/// Where the mark of a kind is, the mark, the kind and the fix.
const MARKS: &[(usize, &[u8], &str, &str)] = &[
    (8, b".FIT", "a FIT file", "convert its heart rates to CSV, with a time in each row"),
    (0, b"\xd0\xcf\x11\xe0", "a spreadsheet or another office document", SAVE_AS_CSV),
    (0, b"{\\rtf", "a text document (RTF)", SAVE_AS_CSV),
    (0, b"%PDF", "a PDF", NO_READINGS),
    (0, b"\x89PNG", "a picture (PNG)", NO_READINGS),
    (0, b"\xff\xd8\xff", "a picture (JPEG)", NO_READINGS),
    (0, b"GIF8", "a picture (GIF)", NO_READINGS),
    (4, b"ftyp", "a video, sound or picture file (MP4 or HEIC)", NO_READINGS),
    (8, b"WAVEfmt", "a WAV file", SAVE_AS_CSV),
    (0, b"SQLite format", "an SQLite database", SAVE_AS_CSV),
    (0, b"PAR1", "a Parquet file", SAVE_AS_CSV),
    (0, b"ARROW1", "an Arrow file", SAVE_AS_CSV),
    (0, b"Obj\x01", "an Avro file", SAVE_AS_CSV),
    (0, b"\x89HDF", "an HDF5 file", SAVE_AS_CSV),
    (0, b"MATLAB ", "a MATLAB file", SAVE_AS_CSV),
    (0, b"\x93NUMPY", "a NumPy array", SAVE_AS_CSV),
    (0, b"bplist0", "an Apple property list", SAVE_AS_CSV),
    (128, b"DICM", "a DICOM file", AS_EDF),
    (0, b"GDF ", "a GDF recording", AS_EDF),
    (0, b"XDF:", "an XDF recording", AS_EDF),
    (0, b"ISHNE1.0", "an ISHNE Holter recording", AS_EDF),
    (0, b"BZh", "packed with bzip2", UNPACK),
    (0, b"\xfd7zXZ", "packed with xz", UNPACK),
    (0, b"\x28\xb5\x2f\xfd", "packed with zstd", UNPACK),
    (0, b"7z\xbc\xaf", "packed with 7-Zip", UNPACK),
    (0, b"Rar!\x1a", "a RAR archive", UNPACK),
    (257, b"ustar", "a tar archive", UNPACK),
];

/// Root elements.
const XML: &[(&str, &str)] = &[
    ("<TrainingCenterDatabase", "a TCX file"),
    ("<gpx", "a GPX file"),
    ("<Workbook", "a spreadsheet"),
    ("<PSGAnnotation", "a list of sleep annotations"),
];

/// Refuses a file that has the mark of a known kind.
pub(super) fn check_marks(head: &[u8]) -> Result<(), Fault> {
    let found = MARKS.iter().find(|(at, mark, ..)| head.get(*at..at + mark.len()) == Some(mark));
    found.map_or(Ok(()), |&(_, _, kind, fix)| Err(Fault::Foreign { kind, fix }))
}

/// Refuses what is plainly not text.
pub(super) fn check_text(head: &[u8]) -> Result<(), Fault> {
    /// A board's first bytes may be noise, but text has few control codes.
    const BYTES_PER_CONTROL: usize = 16;
    // A power cut leaves zeros at the end of a file.
    let head =
        &head[..head.iter().rposition(|byte| *byte != 0).map_or(head.len(), |last| last + 1)];
    let controls = head.iter().filter(|byte| **byte < b' ' && !byte.is_ascii_whitespace()).count();
    if controls * BYTES_PER_CONTROL > head.len() {
        let fix = "export the readings from the device's app as CSV or EDF";
        return Err(Fault::Foreign { kind: "in a binary format", fix });
    }
    Ok(())
}

/// The refusal of XML that is not Apple's.
pub(super) fn xml(head: &[u8]) -> Fault {
    let known = XML.iter().find(|(root, _)| memchr::memmem::find(head, root.as_bytes()).is_some());
    let kind = known.map_or("XML or HTML other than an Apple Health export", |(_, kind)| kind);
    Fault::Foreign { kind, fix: SAVE_AS_CSV }
}

/// The refusal of a zip archive that is a document.
pub(super) fn office() -> Fault {
    Fault::Foreign { kind: "a spreadsheet or another office document", fix: SAVE_AS_CSV }
}
