//! What a reader passed over, so that nothing is left out in silence.

#[derive(Clone, Default)]
pub(super) struct Notes {
    pub wild_stamps: usize,
    skipped: usize,
    first_skipped: u64,
    remarks: Vec<String>,
}

impl Notes {
    /// Counts a line that could not be read.
    pub fn skip(&mut self, line: u64) {
        if self.skipped == 0 {
            self.first_skipped = line;
        }
        self.skipped += 1;
    }

    pub fn remark(&mut self, remark: impl Into<String>) {
        let remark = remark.into();
        if !self.remarks.contains(&remark) {
            self.remarks.push(remark);
        }
    }

    pub fn lines(&self) -> Vec<String> {
        let mut lines = self.remarks.clone();
        match (self.skipped, self.first_skipped) {
            (0, _) => {}
            (1, line) => lines.push(format!("skipped line {line}, which cannot be read")),
            (count, line) => lines.push(format!(
                "skipped {count} lines that cannot be read; the first is line {line}"
            )),
        }
        match self.wild_stamps {
            0 => {}
            1 => lines.push("dropped a reading whose time is far from the rest".to_owned()),
            count => {
                lines.push(format!("dropped {count} readings whose time is far from the rest"))
            }
        }
        lines
    }
}
