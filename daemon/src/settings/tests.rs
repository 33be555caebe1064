//! Each mistake in a hand-written file is answered with its line and with what to write.

use std::path::Path;

use super::Config;

const SLEEPER: &str = "[[sleeper]]\n[[sleeper.sensor]]\nkind = 'sca11h'\naddress = '127.0.0.1'\n";
const MAIL: &str = "[mail]\nhost = 'localhost'\nfrom = 'a@b.org'\n";

/// Each case is a file, in which `SLEEPER` has four lines and `MAIL` three.
fn assert_advice(cases: &[(&str, usize, &str)]) {
    let wrong = cases.iter().filter_map(|(text, line, advice)| {
        let text = text.replace("SLEEPER\n", SLEEPER).replace("MAIL\n", MAIL);
        let error = Config::parse(&text, Path::new("f")).err().map(|error| error.to_string());
        let error = error.unwrap_or_default();
        let is_clean = ["hush", "invalid type", "variant"].iter().all(|it| !error.contains(it));
        let is_right = error.starts_with(&format!("f, line {line}: ")) && error.contains(advice);
        (!is_right || !is_clean).then(|| format!("{text}\n=> {error}\nwanted {line}: {advice}\n"))
    });
    let wrong: Vec<_> = wrong.collect();
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn a_table_of_the_wrong_shape_is_shown_with_its_brackets() {
    assert_advice(&[
        ("# scanned\n[[sleeper.sensor]]\nkind = 'sca11h'\naddress = 'a'", 2, "line [[sleeper]]"),
        ("[sleeper]\nid = 'a'", 1, "line [[sleeper]]"),
        ("[[sleeper.sensor]]\nkind = 'ble'\n[[sleeper]]", 3, "put their sensors below it"),
        ("[[sleeper]]\n[sleeper.sensor]\nkind = 'ble'", 2, "write [[sleeper.sensor]]"),
        ("SLEEPER\n[sleeper.sensor]\nkind = 'ble'", 5, "[[sleeper.sensor]]"),
        ("SLEEPER\n[[mqtt]]\nurl = 'mqtt://a'", 5, "write [mqtt]"),
        ("SLEEPER\n[[sleeper.care]]\nsilent_min = 5", 5, "write [sleeper.care]"),
        ("SLEEPER\n[web.login]\nname = 'a'", 5, "write [[web.login]]"),
        ("mqtt = 'mqtt://me:hush@a'\nSLEEPER\n", 1, "write the line [mqtt]"),
        ("SLEEPER\n[sleeper.care]\nwebhook = 'https://a/hush'", 6, "[[sleeper.care.webhook]]"),
        ("SLEEPER\n[sleeper.care]\nwebhook = ['https://a/hush']", 6, "[[sleeper.care.webhook]]"),
        ("SLEEPER\n[[sensor]]\nkind = 'ble'", 5, "the table [[sleeper.sensor]]"),
        ("SLEEPER\nMAIL\n[mail]", 8, "[mail] is there twice"),
    ]);
}

#[test]
fn a_value_of_the_wrong_type_is_shown_as_it_should_be() {
    assert_advice(&[
        ("MAIL\nSLEEPER\n[sleeper.care]\nemail = 'a@b'", 9, r#"write email = ["a@b"]"#),
        ("MAIL\nSLEEPER\n[sleeper.care]\nemail = 'a@b, c@d'", 9, r#"["a@b", "c@d"]"#),
        ("MAIL\nport = '587'\nSLEEPER\n", 4, "write port = 587"),
        ("MAIL\nport = 70000\nSLEEPER\n", 4, "0 to 65535"),
        ("MAIL\nsecurity = 'STARTTLS'\nSLEEPER\n", 4, r#"write security = "starttls""#),
        ("MAIL\nsecurity = 'ssl'\nSLEEPER\n", 4, r#""starttls", "tls", "none""#),
        ("MAIL\nsecurity = true\nSLEEPER\n", 4, "in quotes"),
        ("SLEEPER\n[store]\nkeep_days = '30 days'", 6, "write keep_days = 30"),
        ("SLEEPER\n[store]\nkeep_days = -1", 6, "not negative"),
        ("SLEEPER\n[mqtt]\nurl = 'mqtt://a'\ndiscovery = 'no'", 7, "discovery = false"),
        ("SLEEPER\n[mqtt]\nurl = ['hush']", 6, "write a secret as"),
        ("hub = 12\nSLEEPER\n", 1, r#"as in "12""#),
        ("timezone = 'Europe/Berln'\nSLEEPER\n", 1, r#""Europe/Berlin""#),
        ("timezone = 'new york'\nSLEEPER\n", 1, r#""America/New_York""#),
        ("SLEEPER\nplacement = 'worn_in_bed'", 5, r#"placement = "worn-in-bed""#),
        ("[[sleeper]]\n[[sleeper.sensor]]\nkind = 'MR60BHA2'\nport = 'a'", 3, r#""mr60bha2""#),
    ]);
}

#[test]
fn a_key_that_is_misspelt_misplaced_or_missing_is_put_right() {
    assert_advice(&[
        ("MAIL\npasword = 'hush'\nSLEEPER\n", 4, "did you mean `password`?"),
        ("MAIL\nuser = 'a'\nSLEEPER\n", 4, "did you mean `username`?"),
        ("MAIL\ntimezone = 'UTC'\nSLEEPER\n", 4, "top of the file"),
        ("SLEEPER\ntimezone = 'UTC'", 5, "top of the file"),
        ("SLEEPER\nemail = ['a@b']", 5, "belongs under [sleeper.care]"),
        ("SLEEPER\nadress = 'a'", 5, "did you mean `address`?"),
        ("[[sleeper]]\nkind = 'ble'", 2, "belongs under [[sleeper.sensor]]"),
        ("[[sleepers]]\nid = 'a'", 1, "did you mean `sleeper`?"),
        ("colour = 1\nSLEEPER\n", 1, "write one of hub, "),
        ("SLEEPER\n[mqtt]\nusername = 'a'", 5, r#"add a line like url = "mqtt://"#),
        ("SLEEPER\n[[web.login]]\nname = 'a'", 5, "hypnod password"),
    ]);
}

#[test]
fn a_line_that_is_not_toml_is_explained_without_being_quoted() {
    assert_advice(&[
        ("MAIL\npassword = hush", 4, r#"as in password = "...""#),
        ("MAIL\npassword = \"hush", 4, "closing quote"),
        ("MAIL\npassword = “hush”", 4, "curly quotes"),
        ("MAIL\npassword = \"hush\\q\"", 4, "single quotes"),
        ("MAIL\npassword: hush", 4, "not YAML"),
        ("MAIL\npassword =", 4, "has no value"),
        ("MAIL\nhost = 'b'", 4, "set twice"),
        ("MAIL\n; hush", 4, "begins with #"),
        ("[[sleeper]\nid = 'a'", 1, "as [[sleeper]]"),
        ("[web]\nhosts = [a, b]", 2, r#"hosts = ["one", "another"]"#),
    ]);
}
