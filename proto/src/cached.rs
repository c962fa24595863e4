//! Remembers when a value next needs attention, so that a turn need not ask hundreds of idle links.

use std::cell::OnceCell;
use std::ops::DerefMut;

pub(crate) trait HasDeadlines {
    type Deadlines: Copy;

    /// It must depend on nothing but the value.
    fn work_out_deadlines(&self) -> Self::Deadlines;
}

/// A value and its deadlines. Any mutable use of the value forgets them, so they are never stale.
#[derive(derive_more::Deref)]
pub(crate) struct Cached<T: HasDeadlines> {
    #[deref]
    value: T,
    deadlines: OnceCell<T::Deadlines>,
}

impl<T: HasDeadlines> Cached<T> {
    pub fn new(value: T) -> Cached<T> {
        Cached { value, deadlines: OnceCell::new() }
    }

    /// Whether it has been used mutably since its deadlines were last asked for.
    pub fn is_touched(&self) -> bool {
        self.deadlines.get().is_none()
    }

    pub fn deadlines(&self) -> T::Deadlines {
        *self.deadlines.get_or_init(|| self.value.work_out_deadlines())
    }
}

impl<T: HasDeadlines> DerefMut for Cached<T> {
    fn deref_mut(&mut self) -> &mut T {
        self.deadlines.take();
        &mut self.value
    }
}
