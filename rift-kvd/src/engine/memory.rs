//! What a node remembers from one run to the next, besides keys and entries. Losing any of it loses no data.

use rift_proto::{Node, RememberedMember, Time, UsedTieNumbers};

use crate::background_file::BackgroundFile;
use crate::links::{Leaves, Links};
use crate::storage::StateDir;

pub struct Memory {
    pub tie_numbers: BackgroundFile<UsedTieNumbers>,
    /// The members that sync files.
    members: BackgroundFile<Vec<RememberedMember>>,
    leaves: BackgroundFile<Leaves>,
}

impl Memory {
    pub fn restore(state_dir: &StateDir, node: &mut Node, links: &mut Links) -> Memory {
        let (tie_numbers, numbers) = BackgroundFile::open(state_dir.path(), "tie_numbers", "TIE numbers");
        node.restore_tie_numbers(&numbers, Time::ZERO);
        let (members, remembered) = BackgroundFile::open(state_dir.path(), "members", "members");
        node.table_mut().remember_members(remembered);
        let leaves;
        (leaves, links.leaves) = BackgroundFile::open(state_dir.path(), "leaves", "links to leaves");
        Memory { tie_numbers, members, leaves }
    }

    /// Stores what has changed. Only the TIE numbers are cheap enough to look at in every turn.
    pub fn update(&mut self, node: &mut Node, links: &mut Links) {
        self.tie_numbers.set(node.used_tie_numbers());
        node.table_mut().take_members_to_store().into_iter().for_each(|all| self.members.set(all));
        self.leaves.set(links.note_leaves(node));
    }

    /// For each file, why it is out of date, and the harm that this does.
    pub fn failures(&self) -> [(Option<String>, &'static str); 3] {
        [
            (self.tie_numbers.failure(), "a key deleted before a restart may come back"),
            (self.members.failure(), "a restart may drop a dead node from the rollouts"),
            (self.leaves.failure(), "a restart lets a link that has led to a leaf take any node"),
        ]
    }

    pub fn close(&mut self) {
        self.tie_numbers.close();
        self.members.close();
        self.leaves.close();
    }
}
