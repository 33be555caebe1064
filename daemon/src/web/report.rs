//! `analyze --report`: the night page as one file that loads nothing and runs nothing.

use anyhow::Context;
use askama::Template;
use jiff::tz::TimeZone;

use super::night_view::NightView;
use super::pages::STYLE;
use super::words::Hours;
use hypnod_core::record::Night;

#[derive(Template)]
#[template(path = "web/templates/report.html")]
struct Report<'a> {
    title: &'a str,
    /// Each with whether its model is experimental.
    nights: Vec<(NightView, bool)>,
    style: &'static str,
}

/// A sheet per night. `zone` places a change of the clocks on the time axis.
pub(crate) fn report(nights: &[Night], title: &str, zone: &TimeZone) -> anyhow::Result<String> {
    let sheet = |night: &Night| (NightView::new(night, zone, Hours::default()), night.experimental);
    let report = Report { title, nights: nights.iter().map(sheet).collect(), style: STYLE };
    report.render().context("cannot draw the report")
}

#[cfg(test)]
mod tests {
    use jiff::Timestamp;

    use super::*;
    use hypnod_core::record::{Epoch, Kind, Stage};

    fn undated(stage: Stage, epochs: usize) -> Night {
        let epoch =
            |index| Epoch { time: None, ..Epoch::plain(Timestamp::UNIX_EPOCH, index, stage) };
        Night::new((0..epochs).map(epoch).collect(), Kind::Main, "<b>model</b>", &TimeZone::UTC)
    }

    fn html(night: Night) -> String {
        report(&[night], "<i>{{ title }}</i>", &TimeZone::UTC).unwrap()
    }

    #[test]
    fn an_undated_night_gets_hours_from_its_start_and_no_made_up_date() {
        let html = html(undated(Stage::Nrem, 840));
        assert!(html.contains("7 h 00 min") && html.contains(">6 h<") && html.contains(">NREM<"));
        assert!(!html.contains("1970") && !html.contains(">Deep"));
    }

    #[test]
    fn a_night_that_was_not_seen_is_not_a_night_without_sleep() {
        let html = html(undated(Stage::Unknown, 120));
        assert!(html.contains("Only 0 % of this time was seen") && !html.contains(">0 min<"));
    }

    #[test]
    fn a_mat_alone_gives_the_time_in_bed_and_no_stages() {
        let epoch = |index| {
            let in_bed = !(100..110).contains(&index);
            let epoch = Epoch::plain(Timestamp::UNIX_EPOCH, index, Stage::Away);
            let stage = if in_bed { Stage::Unknown } else { Stage::Away };
            Epoch { stage, in_bed: Some(in_bed), ..epoch }
        };
        let html = html(Night::new((0..850).map(epoch).collect(), Kind::Main, "m", &TimeZone::UTC));
        assert!(html.contains("7 h 00 min</strong> in bed") && html.contains("bed</dt><dd>1<"));
        assert!(!html.contains("No data") && !html.contains("Only ") && !html.contains(">REM"));
    }

    #[test]
    fn names_stay_text_and_an_experimental_model_is_said() {
        let plain = html(undated(Stage::Light, 0));
        assert!(!plain.contains("<i>{{") && !plain.contains("<b>model") && !plain.contains("NaN"));
        assert!(!plain.contains("Experimental"));
        assert!(
            html(Night { experimental: true, ..undated(Stage::Light, 1) }).contains("Experimental")
        );
    }
}
