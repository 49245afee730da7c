//! Tests of the `cadfs` program on real kernel mounts. They need root, FUSE and the tools that `scripts/test`
//! installs, and fail without them.

mod attributes;
mod backup;
mod browser;
mod checkins;
mod coherence;
mod conformance;
mod contexts;
mod control;
mod crashes;
mod damage;
mod design_diff;
mod desktop;
mod documents;
mod frozen;
mod full_disk;
mod git;
mod hierarchy;
mod lifecycle;
mod litter;
mod load;
mod make;
mod manual;
mod old_designs;
mod old_kernels;
mod outages;
mod packaging;
mod parents;
mod paths;
mod posix;
mod random_files;
#[path = "../model/rules/mod.rs"]
mod rules;
mod runs;
mod saves;
mod servers;
mod settings;
mod simulation;
mod support;
mod team;
mod tools;
mod transfer;
mod upkeep;
mod validation;
mod watchers;
