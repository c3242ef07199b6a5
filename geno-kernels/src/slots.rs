//! What a back end holds on its caller's behalf.

/// Values by position, where a freed position is used again.
#[derive(Debug)]
pub(crate) struct Slots<T>(Vec<Option<T>>);

impl<T> Slots<T> {
    pub(crate) fn new() -> Self {
        Self(Vec::new())
    }

    pub(crate) fn insert(&mut self, value: T) -> usize {
        let free = self.0.iter().position(Option::is_none);
        let position = free.unwrap_or_else(|| {
            self.0.push(None);
            self.0.len() - 1
        });
        self.0[position] = Some(value);
        position
    }

    pub(crate) fn get(&self, position: usize) -> &T {
        self.0[position]
            .as_ref()
            .expect("matrix used after release")
    }

    pub(crate) fn remove(&mut self, position: usize) {
        self.0[position].take().expect("matrix released twice");
    }
}
