//! Reading a long list a page at a time.

/// A list's `total` stops counting here.
pub const MOST_COUNTED: i64 = 10_000;

#[derive(Clone, Copy, Debug)]
pub struct PageRequest<Cursor> {
    /// The last item of the page before.
    pub after: Option<Cursor>,
    pub limit: u16,
}

#[derive(Debug)]
pub struct Page<T, Cursor> {
    pub items: Vec<T>,
    pub next: Option<Cursor>,
}

impl<Cursor> PageRequest<Cursor> {
    /// One more than the page holds, to learn whether another follows.
    pub(crate) fn rows(&self) -> i64 {
        i64::from(self.limit) + 1
    }

    pub(crate) fn page<T>(&self, mut items: Vec<T>, cursor: impl Fn(&T) -> Cursor) -> Page<T, Cursor> {
        let has_more = items.len() > usize::from(self.limit);
        items.truncate(self.limit.into());
        Page { next: items.last().filter(|_| has_more).map(cursor), items }
    }
}
