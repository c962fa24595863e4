//! Text handling that rift-kvd and rift-kvctl share: reading text files, printing untrusted text, and
//! suggesting spellings. It is not meant for other programs.

pub mod spelling;
pub mod terminal;
pub mod text_file;
