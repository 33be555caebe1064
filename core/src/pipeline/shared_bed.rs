//! Two in a bed: a pulse that crosses the mattress must not fill the empty side.

use hypnod_dsp::raw::Sides;

use super::Sleeper;

#[derive(Default)]
pub struct SharedBed {
    sides: Sides,
}

impl SharedBed {
    /// Compares the raw bed sensors of two sleepers, and silences one that hears only the other.
    pub fn compare(&mut self, sleepers: [&mut Sleeper; 2], now_s: f64) {
        let sensors =
            sleepers.map(|sleeper| sleeper.sources.iter_mut().find(|source| source.has_bed_wave()));
        let [Some(left), Some(right)] = sensors else { return };
        let mut sensors = [left, right];
        for (side, sensor) in sensors.iter_mut().enumerate() {
            for (t, finding) in sensor.overheard.get_or_insert_default().drain(..) {
                self.sides.observe(side, t, &finding);
            }
        }
        let echo = self.sides.echo(now_s);
        for (side, sensor) in sensors.iter_mut().enumerate() {
            sensor.is_echo = echo == Some(side);
        }
    }
}
