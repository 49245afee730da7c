//! An S3 service of our own, on loopback, with the bucket `designs`.

use std::process::{Child, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::{Mount, eventually, free_port};

pub struct Moto {
    pub port: u16,
    server: Child,
    home: Mount,
}

impl Moto {
    pub fn start() -> Self {
        let port = free_port();
        let home = Mount::unmounted();
        let mut command = home.command("moto_server");
        command.args(["-H", "127.0.0.1", "-p", &port.to_string()]).stdout(Stdio::null()).stderr(Stdio::null());
        let moto = Self { port, server: command.spawn().unwrap(), home };
        eventually("S3 has a bucket", || moto.request("PUT").is_some());
        moto
    }

    /// The answer to a request on the bucket, unless it fails.
    pub fn request(&self, method: &str) -> Option<String> {
        let url = format!("http://127.0.0.1:{}/designs", self.port);
        let output = self.home.command("curl").args(["-sf", "--noproxy", "*", "-X", method, &url]).output().unwrap();
        output.status.success().then(|| super::text(&output))
    }
}

impl Drop for Moto {
    fn drop(&mut self) {
        kill(Pid::from_raw(self.server.id() as i32), Signal::SIGTERM).ok();
        self.server.wait().ok();
    }
}
