//! A file gives the same readings however it was saved again.

use crate::{gzip, read, read_as, table, utc, zip};

/// Forms that any text can take.
pub fn as_text(text: &str) -> Vec<(&'static str, Vec<u8>)> {
    let text = text.replace("\r\n", "\n");
    let marked = format!("\u{feff}{text}");
    vec![
        ("byte-order mark", marked.clone().into()),
        ("UTF-16", marked.encode_utf16().flat_map(u16::to_le_bytes).collect()),
        ("UTF-16, big end first", marked.encode_utf16().flat_map(u16::to_be_bytes).collect()),
        ("UTF-16 with no mark", text.encode_utf16().flat_map(u16::to_le_bytes).collect()),
        ("code page", encoding_rs::WINDOWS_1252.encode(&text).0.into()),
        ("CR LF", text.replace('\n', "\r\n").into()),
        ("CR", text.replace('\n', "\r").into()),
        ("empty lines", text.replace('\n', "\n\n").into()),
        ("no last line break", text.trim_end().into()),
        ("gzip", gzip(text.as_bytes())),
        ("zip", zip(&[("night", text.as_bytes())])),
    ]
}

/// Forms that a table with commas and a header can take.
pub fn as_table(text: &str) -> Vec<(&'static str, Vec<u8>)> {
    let header = text.lines().next().unwrap();
    let middle = text.len() / 2 + text[text.len() / 2..].find('\n').unwrap() + 1;
    let insert = |line: &str| format!("{}{line}\n{}", &text[..middle], &text[middle..]);
    let cells = |cell: fn(&str) -> String| {
        let line = |line: &str| line.split(',').map(cell).collect::<Vec<_>>().join(",") + "\n";
        text.lines().map(line).collect::<String>()
    };
    let forms = [
        ("semicolons", text.replace(',', ";")),
        ("tabs", text.replace(',', "\t")),
        ("decimal commas", text.replace(',', ";").replace('.', ",")),
        ("quoted decimal commas", cells(|cell| format!("\"{}\"", cell.replace('.', ",")))),
        ("padded", cells(|cell| format!(" {cell} "))),
        ("capitals", text.to_uppercase()),
        ("empty columns", text.replace('\n', ",,\n")),
        ("row of empty cells", insert(",,,")),
        ("header again", insert(header)),
        ("title", format!("Sleep log of Zoë, heart rate\n2024-01-31\n\n{text}")),
        ("settings", format!("Age,45\nWeight,70\nHeight,170\nDevice,H10\n{text}")),
        ("separator line", format!("sep=,\n{text}")),
        ("header as a comment", format!("# {text}")),
        ("cut last line", format!("{text}{}", &text.lines().last().unwrap()[..1])),
    ];
    forms.into_iter().map(|(form, text)| (form, text.into_bytes())).chain(as_text(text)).collect()
}

#[track_caller]
pub fn assert_all_agree(text: &str, forms: Vec<(&str, Vec<u8>)>) {
    let clean = read(text);
    for (form, bytes) in forms {
        let resaved = read_as("night", bytes, &utc()).unwrap_or_else(|e| panic!("{form}: {e}"));
        assert!(resaved == clean, "{form} of {:?}: {:?}", text.lines().next(), resaved.warnings);
    }
}

#[test]
fn tables_agree_with_their_resaved_forms() {
    let stamp = |n: usize| format!("2024-01-31 23:{:02}:{:02}", n / 60, n % 60);
    let tables = [
        table("Timestamp,Heart Rate,RR Interval in seconds", 90, |n| {
            format!("{},{},{:.3}", stamp(n), 58 + n % 5, 0.95 + (n % 7) as f64 / 50.0)
        }),
        table("t_s,hr_bpm", 90, |n| format!("{:.2},{}", n as f64 * 5.01 - 200.0, 60 + n % 9)),
        table("t_s", 90, |n| format!("{:.3}", 0.9 * n as f64 + (n % 4) as f64 / 40.0)),
        table("rr_ms", 90, |n| format!("{}", 960 + n * 37 % 90)),
        table("t_s,bcg", 500, |n| format!("{:.2},{:.4}", n as f64 / 50.0, (n as f64).sin())),
        table("time,breaths_per_min,movement,in_bed", 90, |n| {
            format!("{},13.5,0.25,true", stamp(n))
        }),
    ];
    for text in tables {
        assert_all_agree(&text, as_table(&text));
    }
}

#[test]
fn a_bare_list_agrees_in_seconds_with_commas_and_under_a_title() {
    let ms = |n: usize| 960 + n * 37 % 90;
    let list = table("", 90, |n| ms(n).to_string());
    let seconds = table("", 90, |n| format!("{:.3}", ms(n) as f64 / 1e3));
    let grouped = table("", 90, |n| match ms(n) {
        ms @ 1000.. => format!("\"1,{:03}\"", ms - 1000),
        ms => ms.to_string(),
    });
    let forms = [
        ("seconds", seconds.clone().into()),
        ("decimal commas", seconds.replace('.', ",").into()),
        ("thousands", grouped.into()),
        ("title", format!("Morning reading\n\n{list}").into()),
        ("cut last line", format!("{list}10").into()),
    ];
    assert_all_agree(&list, forms.into_iter().chain(as_text(&list)).collect());
}
