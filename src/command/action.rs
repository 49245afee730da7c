//! What makes a set of arguments a command.

use super::answer::{Answer, Output};
use super::scope::Scope;
use crate::error::{Error, Kind, Result};
use crate::repo::{notices, saves, sharing, upkeep};

/// How far a command needs what has been saved to have been read for its components.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Readings {
    /// It does not even end the present burst of saves.
    Undisturbed,
    Unneeded,
    /// It makes room on a full disk, or tells that there is none, and so goes on without them if it has to.
    IfRoom,
    /// As `IfRoom`, unless there are so many that it had better answer now and say that it has not waited.
    IfFew,
    Required,
}

pub trait Action {
    type Answer: Answer;
    const READINGS: Readings = Readings::Unneeded;

    fn readings(&self) -> Readings {
        Self::READINGS
    }

    /// Whether it should see what colleagues have done up to this moment.
    fn wants_news(&self) -> bool {
        false
    }

    fn run(&self, scope: &Scope) -> Result<Self::Answer>;
}

/// An action, or a choice among several.
pub trait Execute {
    fn execute(&self, scope: &Scope) -> Result<Output>;
}

impl<A: Action> Execute for A {
    fn execute(&self, scope: &Scope) -> Result<Output> {
        if self.wants_news() {
            // Whatever then needs the server says so itself.
            scope.observing(|observer| sharing::pull_all(scope.repo(), false, observer));
        }
        settle(scope, self.readings());
        catch_up(scope, self.readings())?;
        let answer = self.run(scope)?;
        settle(scope, self.readings());
        Output::of(&answer, scope.as_json)
    }
}

/// What was in the way of a colleague's change may have gone since, or through this command.
fn settle(scope: &Scope, readings: Readings) {
    if readings != Readings::Undisturbed {
        scope
            .observing(|observer| sharing::settle(scope.repo(), observer))
            .unwrap_or_else(|error| log::warn!("{error}"));
        upkeep::scrub(scope.repo(), false).unwrap_or_else(|error| log::warn!("{error}"));
        // `status` tells of what fails.
        scope.observing(|observer| sharing::follow_libraries(scope.repo(), false, observer));
    }
}

fn catch_up(scope: &Scope, readings: Readings) -> Result<()> {
    let repo = scope.repo();
    if readings == Readings::Undisturbed {
        return Ok(());
    }
    // A full disk must not stop the commands that make room.
    saves::protect_unignored(repo, &|changed| scope.host.changed(changed))
        .unwrap_or_else(|error| log::warn!("{error}"));
    notices::end_burst(repo);
    scope.has_skipped_readings.set(readings == Readings::IfFew && notices::is_far_behind(repo)?);
    if readings == Readings::Unneeded || scope.has_skipped_readings.get() {
        return Ok(());
    }
    let is_out_of_room = |error: &Error| error.kind == Kind::NoSpace || repo.store.check_health().is_err();
    match notices::catch_up(repo, &scope.host.mount_points(), scope.progress) {
        Err(error) if readings != Readings::Required && is_out_of_room(&error) => {
            log::warn!("{error}");
            Ok(())
        }
        other => other,
    }
}

/// Declares a choice among commands, each of which is an `Action` or another such choice.
macro_rules! commands {
    (pub enum $name:ident { $($(#[$($meta:tt)*])* $variant:ident($($arguments:ident)::+),)* }) => {
        #[derive(clap::Subcommand)]
        pub enum $name {
            $($(#[$($meta)*])* $variant($($arguments)::+),)*
        }

        impl $crate::command::action::Execute for $name {
            fn execute(
                &self,
                scope: &$crate::command::scope::Scope,
            ) -> $crate::error::Result<$crate::command::answer::Output> {
                match self {
                    $(Self::$variant(arguments) => arguments.execute(scope),)*
                }
            }
        }
    };
}
pub(super) use commands;
