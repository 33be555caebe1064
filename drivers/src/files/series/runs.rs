//! Sorted runs of points, merged into one. All but the last wait in temporary files.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};

use super::{Measure, Point};
use crate::files::Fault;

/// In the order of their declaration, so that `measure as u8` is the index.
const MEASURES: [Measure; 9] = [
    Measure::Presence,
    Measure::PresenceLost,
    Measure::Beat,
    Measure::IntervalMs,
    Measure::HeartRate,
    Measure::BreathingRate,
    Measure::Movement,
    Measure::ActivityCount,
    Measure::Activity,
];

#[derive(Default)]
pub(super) struct Runs {
    runs: Vec<Run>,
    total: usize,
    given: usize,
}

struct Run {
    next: Option<Point>,
    rest: Rest,
}

enum Rest {
    Memory(std::vec::IntoIter<Point>),
    File { file: BufReader<File>, left: usize },
}

impl Runs {
    pub fn write(&mut self, points: &[Point]) -> Result<(), Fault> {
        let Some((&first, rest)) = points.split_first() else { return Ok(()) };
        let written = || {
            let mut file = BufWriter::new(tempfile::tempfile()?);
            for point in rest {
                file.write_all(&point.time.to_le_bytes())?;
                file.write_all(&point.number.to_le_bytes())?;
                file.write_all(&[point.measure as u8])?;
            }
            file.rewind()?;
            file.into_inner().map_err(io::IntoInnerError::into_error)
        };
        let file = BufReader::new(written().map_err(Fault::NoRoom)?);
        self.total += points.len();
        self.runs.push(Run { next: Some(first), rest: Rest::File { file, left: rest.len() } });
        Ok(())
    }

    pub fn keep(&mut self, mut points: Vec<Point>) {
        self.total += points.len();
        points.shrink_to_fit();
        let mut rest = points.into_iter();
        self.runs.push(Run { next: rest.next(), rest: Rest::Memory(rest) });
    }

    /// The time of the point that `pop` gives next.
    pub fn next_time(&self) -> Option<f64> {
        self.runs.iter().filter_map(|run| Some(run.next?.time)).reduce(f64::min)
    }

    pub fn pop(&mut self) -> Result<Option<Point>, Fault> {
        let Some(time) = self.next_time() else { return Ok(None) };
        let is_next = |run: &&mut Run| run.next.is_some_and(|point| point.time == time);
        let Some(run) = self.runs.iter_mut().find(is_next) else { return Ok(None) };
        self.given += 1;
        let following = run.rest.next().map_err(Fault::NoRoom)?;
        Ok(std::mem::replace(&mut run.next, following))
    }

    pub fn progress(&self) -> f32 {
        self.given as f32 / self.total.max(1) as f32
    }
}

impl Rest {
    fn next(&mut self) -> io::Result<Option<Point>> {
        let file = match self {
            Self::Memory(points) => return Ok(points.next()),
            Self::File { left: 0, .. } => return Ok(None),
            Self::File { file, left } => {
                *left -= 1;
                file
            }
        };
        let (mut time, mut number, mut measure) = ([0; 8], [0; 4], [0; 1]);
        file.read_exact(&mut time)?;
        file.read_exact(&mut number)?;
        file.read_exact(&mut measure)?;
        let measure = *MEASURES.get(usize::from(measure[0])).ok_or(io::ErrorKind::InvalidData)?;
        let (time, number) = (f64::from_le_bytes(time), f32::from_le_bytes(number));
        Ok(Some(Point { time, measure, number }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn runs_in_files_and_in_memory_come_back_as_one_in_order() {
        let point = |n: usize| Point {
            time: 1.7e9 + n as f64 / 3.0,
            measure: MEASURES[n % MEASURES.len()],
            number: n as f32 / 7.0,
        };
        let run = |part: usize| (0..400).filter(|n| n % 4 == part).map(point).collect::<Vec<_>>();
        let mut runs = Runs::default();
        [2, 0, 3].into_iter().for_each(|part| runs.write(&run(part)).unwrap());
        runs.keep(run(1));
        assert!(std::iter::from_fn(|| runs.pop().unwrap()).eq((0..400).map(point)));
        assert_eq!(runs.progress(), 1.0);
    }
}
