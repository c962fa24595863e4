//! `--check`: whether the daemon would accept its configuration.

use std::ffi::CString;
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;

use anyhow::{Result, anyhow};
use nix::unistd::{self, Uid, User};

use crate::config::{Config, Flags};

const SERVICE_USER: &str = "rift-kvd";

pub fn run(flags: &Flags, config: &Config) -> Result<()> {
    // Root can read what the service cannot, so its check alone would pass a restart that then fails.
    if let Some(user) = service_user(flags, config) {
        unistd::initgroups(&CString::new(SERVICE_USER)?, user.gid)?;
        unistd::setgid(user.gid)?;
        unistd::setuid(user.uid)?;
        Config::load(flags).map_err(|error| {
            anyhow!("{error:#}; the service runs as the user {SERVICE_USER}, so chown the file to that user")
        })?;
    }
    config.warnings().iter().try_for_each(|warning| writeln!(io::stderr(), "warning: {warning}"))?;
    Ok(match &flags.config {
        Some(file) => writeln!(io::stdout(), "{}: valid", file.display()),
        None => writeln!(io::stdout(), "valid, with no configuration file"),
    }?)
}

/// The service's user, if root is checking the service's configuration, and the service has run as that user.
fn service_user(flags: &Flags, config: &Config) -> Option<User> {
    let user =
        (Uid::effective().is_root() && flags.are_the_services()).then(|| User::from_name(SERVICE_USER))?;
    user.ok()?.filter(|user| config.node.state_dir.metadata().is_ok_and(|it| it.uid() == user.uid.as_raw()))
}
