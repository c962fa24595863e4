//! Gives a new file all that decides who may use the one that it replaces.

use std::fs::File;
use std::os::unix::fs::{MetadataExt, fchown};

use anyhow::{Context, Result};
use rustix::fs::{self as at, Mode, XattrFlags};
use rustix::io::Errno;

use super::marks::{self, MAX_ATTRIBUTE_BYTES};

const ACL: &str = "system.posix_acl_access";
/// Content from the network must not inherit privileges, and a signature of the old content would be wrong.
const NOT_INHERITED: [&str; 3] = ["security.capability", "security.ima", "security.evm"];

/// `mode` takes the place of the old file's.
pub fn inherit(new: &File, old: &File, mode: Option<u32>) -> Result<()> {
    let (owner, group, old_mode) = old.metadata().map(|it| (it.uid(), it.gid(), it.mode()))?;
    // Only root may give a file away. That takes no access from anyone if all may read it.
    if let Err(error) = fchown(new, Some(owner), Some(group)) {
        _ = fchown(new, None, Some(group));
        if old_mode & 0o004 == 0 {
            return Err(error).context("cannot keep its owner");
        }
    }
    // The directory's default ACL may have given the new file one that the old one lacks.
    match at::fremovexattr(new, ACL) {
        Ok(()) | Err(Errno::NODATA | Errno::NOTSUP) => {}
        Err(error) => return Err(error).context("cannot drop the directory's default ACL"),
    }
    let (mut list, mut value) = (vec![0; MAX_ATTRIBUTE_BYTES], vec![0; MAX_ATTRIBUTE_BYTES]);
    let len = match at::flistxattr(old, &mut list[..]) {
        Err(Errno::NOTSUP) => 0,
        len => len?,
    };
    let is_inherited = |name: &&[u8]| {
        !name.is_empty() && !NOT_INHERITED.iter().chain(&marks::ATTRIBUTES).any(|it| it.as_bytes() == *name)
    };
    let mut names = Vec::from_iter(list[..len].split(|&byte| byte == 0).filter(is_inherited));
    // The ACL goes last, since it may take away the right to set the others.
    names.sort_by_key(|name| *name == ACL.as_bytes());
    for name in names {
        let len = at::fgetxattr(old, name, &mut value[..])?;
        // Setting a label can be forbidden even where it would change nothing.
        let mut present = vec![0; len];
        if at::fgetxattr(new, name, &mut present[..]) != Ok(len) || present != value[..len] {
            at::fsetxattr(new, name, &value[..len], XattrFlags::empty())
                .with_context(|| format!("cannot keep its attribute {}", name.escape_ascii()))?;
        }
    }
    // The mask leaves out the set-user-ID and set-group-ID bits.
    Ok(at::fchmod(new, Mode::from(mode.unwrap_or(old_mode & 0o777)))?)
}
