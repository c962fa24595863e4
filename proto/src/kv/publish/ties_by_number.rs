//! This node's KV TIEs of one direction, by number.
//!
//! With a million keys, a plain hash table of TIEs would stop the node for over 5 ms each time it grew.
//! Numbers are given out in order, so consecutive ones share a page here, and the table stays small.

use std::ops::Index;

use foldhash::HashMap;

use super::tie_contents::TieContents;

const PAGE: usize = 32;

#[derive(Default)]
pub(super) struct TiesByNumber {
    pages: HashMap<usize, Box<[Option<TieContents>; PAGE]>>,
}

impl TiesByNumber {
    pub fn get(&self, nr: u32) -> Option<&TieContents> {
        self.pages.get(&(nr as usize / PAGE))?[nr as usize % PAGE].as_ref()
    }

    pub fn get_mut(&mut self, nr: u32) -> Option<&mut TieContents> {
        self.pages.get_mut(&(nr as usize / PAGE))?[nr as usize % PAGE].as_mut()
    }

    pub fn set(&mut self, nr: u32, tie: Option<TieContents>) {
        let page = self.pages.entry(nr as usize / PAGE).or_default();
        page[nr as usize % PAGE] = tie;
        if page.iter().all(Option::is_none) {
            self.pages.remove(&(nr as usize / PAGE));
        }
    }
}

impl Index<u32> for TiesByNumber {
    type Output = TieContents;

    fn index(&self, nr: u32) -> &TieContents {
        self.get(nr).expect("a TIE lasts as long as anything is in it")
    }
}
