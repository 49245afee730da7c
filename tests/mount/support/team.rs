//! A team on PostgreSQL, behind a relay that can fail.

use std::cell::Cell;
use std::rc::Rc;

use super::{Mount, Postgres, Proxy, text};

pub struct Team {
    server: Rc<Postgres>,
    pub proxy: Proxy,
    suffix: u64,
    is_down: Cell<bool>,
}

impl Team {
    /// The first role administers it.
    pub fn new(seed: u64, roles: &[&str]) -> Self {
        let server = Postgres::start("fsync = off");
        server
            .sql(
                "admin",
                "postgres",
                &roles.iter().map(|role| format!("create role {role} login;")).collect::<String>(),
            )
            .unwrap();
        Self::on(server.into(), seed, roles)
    }

    /// With other databases on the same server.
    pub fn another(&self, seed: u64, roles: &[&str]) -> Self {
        Self::on(self.server.clone(), seed, roles)
    }

    fn on(server: Rc<Postgres>, suffix: u64, roles: &[&str]) -> Self {
        let team = Self { proxy: Proxy::to(server.port), server, suffix, is_down: false.into() };
        ["project", "public"].iter().for_each(|database| team.set_up_database(database, roles));
        team
    }

    fn set_up_database(&self, database: &str, roles: &[&str]) {
        let server = &self.server;
        let name = format!("{database}{}", self.suffix);
        server.sql("admin", "postgres", &format!("create database {name} owner {}", roles[0])).unwrap();
        let flags: &[&str] = if database == "public" { &["--public"] } else { &[] };
        let output = Mount::unmounted().outside(&[&["db", "init", &server.url(roles[0], &name)], flags].concat());
        assert!(output.status.success(), "{}", text(&output));
        let members: String = roles[1..].iter().map(|role| format!("select cadfs.set_member('{role}', 2);")).collect();
        server.sql(roles[0], &name, &members).unwrap();
    }

    /// Sets up one more project, of which the first role is the administrator, and returns that one's store.
    pub fn found(&self, database: &str, roles: &[&str]) -> Mount {
        self.set_up_database(database, roles);
        let m = Mount::new();
        m.sh(&format!("cadfs db add project {}", self.url(roles[0], database)));
        m
    }

    pub fn url(&self, role: &str, database: &str) -> String {
        format!("postgresql://{role}@127.0.0.1:{}/{database}{}", self.proxy.port, self.suffix)
    }

    pub fn join(&self, role: &str) -> Mount {
        let m = Mount::new();
        for db in ["project", "public"] {
            m.sh(&format!("cadfs db add {db} {}", self.url(role, db)));
        }
        m
    }

    /// Whether news reaches a store that has not asked for it.
    pub fn is_followed(&self) -> bool {
        true
    }

    pub fn set_down(&self, is_down: bool) {
        self.is_down.set(is_down);
        self.proxy.set_trap(move |_, _| is_down);
    }

    /// The connection is cut as the answer to the next check-in comes back.
    pub fn lose_next_reply(&self, mut loses: bool) {
        let mut is_sent = false;
        if !self.is_down.get() {
            self.proxy.set_trap(move |piece, is_client| {
                is_sent |= is_client && piece.windows(7).any(|word| word == b"checkin");
                is_sent && !is_client && piece.windows(7).any(|word| word == b"SELECT ") && std::mem::take(&mut loses)
            });
        }
    }

    /// Real time is not waited for, so a step may be taken for part of the one before.
    pub fn pause(&self) {}
}
