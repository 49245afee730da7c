//! Having a run's mount cover the usual one, where that leaves the tool's identity alone.

use std::path::Path;
use std::process::{Command, Stdio};

use clap::{Args, ValueEnum};
use nix::mount::{MsFlags, mount};
use nix::sched::{CloneFlags, unshare};

use crate::error::{Result, fail};
use crate::sys;

/// What a person may ask for.
#[derive(Clone, Copy, Default, PartialEq, Eq, ValueEnum)]
pub enum Wish {
    /// A mount namespace if that is allowed, or else a user namespace if that costs no groups, or else none
    #[default]
    Auto,
    /// A user namespace if need be, although supplementary groups lose their names and setuid programs fail
    Always,
    /// No namespace
    Never,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Way {
    Mount,
    User,
    /// The program starts in the run's mount where that is.
    Beside,
}

impl Way {
    pub fn word(self) -> &'static str {
        match self {
            Self::Mount => "mount",
            Self::User => "user",
            Self::Beside => "beside",
        }
    }

    /// A process cannot leave a user namespace that it has failed to set up, so another one tries first.
    fn works(self) -> bool {
        let mut probe = Command::new("/proc/self/exe");
        probe.args(["probe", self.word()]).stdin(Stdio::null()).stderr(Stdio::null());
        probe.status().is_ok_and(|status| status.success())
    }

    /// `is_privileged` says that the program is setuid or setgid.
    pub fn choose(wish: Option<Wish>, is_privileged: bool) -> Result<Self> {
        let wish = match (wish, std::env::var("CADFS_NAMESPACE").unwrap_or_default().as_str()) {
            (Some(wish), _) => wish,
            (None, "") if std::env::var_os("CADFS_NO_NAMESPACE").is_some() => Wish::Never,
            (None, "") => Wish::Auto,
            (None, word) => Wish::from_str(word, true)
                .or_else(|_| fail!(Usage, "CADFS_NAMESPACE is `{word}`"; "set it to auto, always or never"))?,
        };
        let has_groups = || {
            nix::unistd::getgroups().map_or(true, |groups| groups.iter().any(|group| group.as_raw() != sys::own_gid()))
        };
        Ok(match wish {
            Wish::Never => Self::Beside,
            _ if Self::Mount.works() => Self::Mount,
            // Root would lose its privileges.
            Wish::Auto if is_privileged || sys::own_uid() == 0 || has_groups() => Self::Beside,
            _ if Self::User.works() => Self::User,
            Wish::Auto => Self::Beside,
            Wish::Always => {
                fail!(Denied, "this system does not let cadfs set up a user namespace"; "leave the choice to `auto`, which does without")
            }
        })
    }

    /// Moves this process into its namespace.
    fn enter(self) -> Result<()> {
        let uid = sys::own_uid();
        let gid = sys::own_gid();
        if self == Self::User {
            unshare(CloneFlags::CLONE_NEWUSER)?;
            for (file, text) in [
                ("setgroups", "deny".into()),
                ("uid_map", format!("{uid} {uid} 1")),
                ("gid_map", format!("{gid} {gid} 1")),
            ] {
                std::fs::write(format!("/proc/self/{file}"), text)?;
            }
        }
        unshare(CloneFlags::CLONE_NEWNS)?;
        // Mounts still come in from outside, as an automounter needs, and ours does not go out.
        Ok(mount(None::<&str>, "/", None::<&str>, MsFlags::MS_REC | MsFlags::MS_SLAVE, None::<&str>)?)
    }

    pub fn cover(self, own: &Path, usual: &Path) -> Result<()> {
        self.enter()?;
        Ok(mount(Some(own), usual, None::<&str>, MsFlags::MS_BIND, None::<&str>)?)
    }
}

/// The hidden `probe` command.
#[derive(Args)]
pub struct Probe {
    way: Way,
}

impl Probe {
    pub fn run(&self) -> Result<()> {
        self.way.enter()
    }
}
