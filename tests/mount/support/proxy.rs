//! A relay on loopback that counts what passes, and can stop at a chosen moment.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

/// Given each piece with whether it is the client's, says whether to drop it and its connection.
type Trap = Box<dyn FnMut(&[u8], bool) -> bool + Send>;

#[derive(Default)]
struct Shared {
    sent: usize,
    received: usize,
    trap: Option<Trap>,
    is_closed: bool,
}

pub struct Proxy {
    pub port: u16,
    shared: Arc<Mutex<Shared>>,
}

fn relay(mut from: TcpStream, mut to: TcpStream, is_client: bool, shared: &Mutex<Shared>) {
    let mut piece = vec![0; 64 << 10];
    to.set_nodelay(true).ok();
    while let Ok(len @ 1..) = from.read(&mut piece) {
        let mut shared = shared.lock().unwrap();
        shared.sent += len * usize::from(is_client);
        shared.received += len * usize::from(!is_client);
        let is_caught = shared.trap.as_mut().is_some_and(|trap| trap(&piece[..len], is_client));
        drop(shared);
        if is_caught || to.write_all(&piece[..len]).is_err() {
            break;
        }
    }
    [from, to].iter().for_each(|stream| drop(stream.shutdown(Shutdown::Both)));
}

impl Proxy {
    pub fn to(server: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let proxy = Self { port: listener.local_addr().unwrap().port(), shared: Arc::default() };
        let shared = proxy.shared.clone();
        std::thread::spawn(move || {
            for client in listener.incoming().flatten().take_while(|_| !shared.lock().unwrap().is_closed) {
                let Ok(server) = TcpStream::connect(("127.0.0.1", server)) else { continue };
                for (from, to, is_client) in [(&client, &server, true), (&server, &client, false)] {
                    let from = from.try_clone().unwrap();
                    let to = to.try_clone().unwrap();
                    let shared = shared.clone();
                    std::thread::spawn(move || relay(from, to, is_client, &shared));
                }
            }
        });
        proxy
    }

    /// The bytes that clients have sent since the last call.
    pub fn take_sent(&self) -> usize {
        std::mem::take(&mut self.shared.lock().unwrap().sent)
    }

    /// As `take_sent`, for what the server has.
    #[allow(dead_code, reason = "only the benchmark asks")]
    pub fn take_received(&self) -> usize {
        std::mem::take(&mut self.shared.lock().unwrap().received)
    }

    pub fn set_trap(&self, trap: impl FnMut(&[u8], bool) -> bool + Send + 'static) {
        self.shared.lock().unwrap().trap = Some(Box::new(trap));
    }

    pub fn clear_trap(&self) {
        self.shared.lock().unwrap().trap = None;
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.shared.lock().unwrap().is_closed = true;
        TcpStream::connect(("127.0.0.1", self.port)).ok();
    }
}
