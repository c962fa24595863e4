//! Text from and for people, as rift-kvd and rift-kvctl handle it. Not meant for other programs.

pub mod spelling;
pub mod terminal;
pub mod text_file;
