//! The lower or the upper ends of a vector. Mostly one number serves for all entries, and then
//! takes no memory on the host or on the device.

use std::ops::Index;

use geno_kernels::View;

use crate::device::Device;
use crate::error::Result;

#[derive(Clone)]
pub(crate) struct Ends {
    /// One for each entry, or one for all.
    values: Vec<f64>,
    len: usize,
}

impl Ends {
    pub fn uniform(value: f64, len: usize) -> Self {
        Self {
            values: vec![value],
            len,
        }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// The number that serves for all entries, if there is one.
    pub fn common(&self) -> Option<f64> {
        (self.values.len() == 1).then(|| self.values[0])
    }

    pub fn iter(&self) -> impl Iterator<Item = f64> {
        (0..self.len).map(|entry| self[entry])
    }

    /// A number for each entry, to be changed.
    pub fn expand(&mut self) -> &mut [f64] {
        self.values
            .resize(self.len, self.common().unwrap_or_default());
        &mut self.values
    }

    /// A column on the device, to be read only.
    pub fn upload(&self, device: &mut Device<'_>) -> Result<View> {
        let view = device.matrix(self.values.len(), 1)?;
        device.backend.write(view, &self.values);
        Ok(view.broadcast(self.len, 1))
    }
}

impl FromIterator<f64> for Ends {
    fn from_iter<I: IntoIterator<Item = f64>>(values: I) -> Self {
        let values: Vec<f64> = values.into_iter().collect();
        match values[..] {
            [first, ..] if values.iter().all(|&value| value == first) => {
                Self::uniform(first, values.len())
            }
            _ => Self {
                len: values.len(),
                values,
            },
        }
    }
}

impl Index<usize> for Ends {
    type Output = f64;

    fn index(&self, entry: usize) -> &f64 {
        &self.values[if self.values.len() == 1 { 0 } else { entry }]
    }
}
