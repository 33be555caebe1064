//! The last so many values of a series.

/// Keeps at most `limit` values, oldest first, as one slice.
#[derive(Clone, Debug)]
pub(super) struct Recent<T> {
    values: Vec<T>,
    limit: usize,
}

impl<T: Copy> Recent<T> {
    pub fn new(limit: usize) -> Self {
        Self { values: Vec::new(), limit }
    }

    pub fn push(&mut self, value: T) {
        self.extend(&[value]);
    }

    pub fn extend(&mut self, values: &[T]) {
        if self.values.len() >= 2 * self.limit {
            self.values.drain(..self.values.len() - self.limit);
        }
        self.values.extend_from_slice(values);
    }

    pub fn clear(&mut self) {
        self.values.clear();
    }

    /// The newest `count` values, or all if there are fewer.
    pub fn newest(&self, count: usize) -> &[T] {
        &self.values[self.values.len().saturating_sub(count.min(self.limit))..]
    }
}

impl<T: Copy> std::ops::Deref for Recent<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        self.newest(self.limit)
    }
}
