//! Features of many epochs in one block, as a model reads them.

/// A row for each epoch. NaN is a missing value.
#[derive(Clone, Debug, PartialEq)]
pub struct Rows {
    width: usize,
    values: Vec<f32>,
}

impl Rows {
    pub(super) fn new(epochs: usize, width: usize) -> Self {
        Self { width, values: vec![0.0; epochs * width] }
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[f32]> + Clone {
        self.values.chunks_exact(self.width)
    }

    pub(super) fn iter_mut(&mut self) -> impl Iterator<Item = &mut [f32]> {
        self.values.chunks_exact_mut(self.width)
    }

    /// Sets a column to the mean of those `sources` that have a value.
    pub(super) fn set_column(&mut self, place: usize, sources: &[Vec<f32>]) {
        if let [only] = sources {
            return self.iter_mut().zip(only).for_each(|(row, value)| row[place] = *value);
        }
        for (epoch, row) in self.iter_mut().enumerate() {
            let present = sources.iter().map(|values| values[epoch]).filter(|it| !it.is_nan());
            row[place] = crate::stats::mean(present).unwrap_or(f32::NAN);
        }
    }

    pub fn to_vecs(&self) -> Vec<Vec<f32>> {
        self.iter().map(<[f32]>::to_vec).collect()
    }
}
