//! A PostgreSQL server of our own, on loopback.

use std::fs;
use std::path::PathBuf;
use std::process::{Command, Output};

pub fn free_port() -> u16 {
    std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

pub struct Postgres {
    pub port: u16,
    pub dir: tempfile::TempDir,
    programs: PathBuf,
}

impl Postgres {
    /// `admin` and `root` are superusers. Every role logs in with no password, except `guarded`.
    pub fn start(settings: &str) -> Self {
        let releases = fs::read_dir("/usr/lib/postgresql")
            .expect("PostgreSQL is installed")
            .map(|release| release.unwrap().path().join("bin"));
        Self::start_from(releases.filter(|programs| programs.join("initdb").exists()).max().unwrap(), settings)
    }

    /// With the programs of another release.
    pub fn start_from(programs: PathBuf, settings: &str) -> Self {
        let server = Self {
            port: free_port(),
            dir: tempfile::Builder::new().prefix("cadfs-postgres-").tempdir().unwrap(),
            programs,
        };
        server.run("initdb", &["--no-sync", "--no-locale", "-U", "admin", "data"]);
        let settings = format!(
            "listen_addresses = '127.0.0.1'\nport = {}\nunix_socket_directories = ''\nmax_connections = 200\n{settings}",
            server.port
        );
        fs::write(server.data().join("postgresql.auto.conf"), settings).unwrap();
        fs::write(
            server.data().join("pg_hba.conf"),
            "host all guarded 127.0.0.1/32 scram-sha-256\nhost all all 127.0.0.1/32 trust\nlocal all all trust\n",
        )
        .unwrap();
        server.control("start");
        server.sql("admin", "postgres", "create role root superuser login").unwrap();
        server
    }

    pub fn data(&self) -> PathBuf {
        self.dir.path().join("data")
    }

    /// The server will not run as root, so it gets another user's number in a namespace of its own.
    fn try_run(&self, program: &str, arguments: &[&str]) -> Output {
        let program = self.programs.join(program);
        let mut command = Command::new("timeout");
        command
            .args(["600", "unshare", "--user", "--map-user=1", "--map-group=1"])
            .arg(program)
            .args(arguments)
            .current_dir(&self.dir)
            .output()
            .unwrap()
    }

    pub fn run(&self, program: &str, arguments: &[&str]) -> String {
        let output = self.try_run(program, arguments);
        assert!(
            output.status.success(),
            "{program}: {}",
            String::from_utf8_lossy(&[output.stdout, output.stderr].concat())
        );
        String::from_utf8_lossy(&output.stdout).into_owned()
    }

    /// `start`, or `stop`, which is as abrupt as a crash.
    pub fn control(&self, action: &str) {
        self.run("pg_ctl", &[action, "-D", "data", "-l", "log", "-m", "immediate", "-w"]);
    }

    pub fn url(&self, role: &str, database: &str) -> String {
        format!("postgresql://{role}@127.0.0.1:{}/{database}", self.port)
    }

    pub fn sql(&self, role: &str, database: &str, sql: &str) -> Result<String, String> {
        let output = self.try_run("psql", &["-XAtq", "-v", "ON_ERROR_STOP=1", &self.url(role, database), "-c", sql]);
        let text = |bytes| String::from_utf8_lossy(bytes).trim().to_owned();
        if output.status.success() { Ok(text(&output.stdout)) } else { Err(text(&output.stderr)) }
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.try_run("pg_ctl", &["stop", "-D", "data", "-m", "immediate"]);
    }
}
