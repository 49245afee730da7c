//! Headless Chromium on the pages of `cadfs browse`, driven through ChromeDriver.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::{Value, json};

use super::{Mount, eventually, free_port};

/// A program under `timeout`, which passes on the signal that ends it.
pub struct Running(pub Child);

impl Drop for Running {
    fn drop(&mut self) {
        kill(Pid::from_raw(self.0.id() as i32), Signal::SIGTERM).ok();
        self.0.wait().ok();
    }
}

/// Starts `cadfs browse`, and returns the address that it prints.
pub fn browse(m: &Mount, arguments: &[&str]) -> (Running, String) {
    let mut command = m.command("cadfs");
    let mut server = Running(command.arg("browse").args(arguments).stdout(Stdio::piped()).spawn().unwrap());
    let url = BufReader::new(server.0.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    (server, url)
}

pub struct Browser {
    session: String,
    _programs: [Running; 2],
}

fn request(method: &str, url: &str, body: &Value) -> Value {
    let arguments = ["-s", "--noproxy", "*", "-m", "60", "-X", method, "--data-raw", &body.to_string(), url];
    let output = Command::new("curl").args(arguments).output().unwrap();
    serde_json::from_slice::<Value>(&output.stdout).unwrap_or_default()["value"].take()
}

impl Browser {
    pub fn open(m: &Mount, arguments: &[&str]) -> Self {
        let (server, url) = browse(m, arguments);
        let port = free_port();
        let mut driver = m.command("chromedriver");
        let driver = Running(driver.current_dir(&m.dir).args([&format!("--port={port}"), "--silent"]).spawn().unwrap());
        let base = format!("http://127.0.0.1:{port}");
        eventually("ChromeDriver listens", || request("GET", &format!("{base}/status"), &json!({}))["ready"] == true);
        let quiet = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking \
                     --disable-component-update --disable-sync --no-proxy-server --window-size=1280,900";
        let flags = quiet.split_whitespace().chain(nix::unistd::geteuid().is_root().then_some("--no-sandbox"));
        let wishes =
            json!({"goog:chromeOptions": {"args": Vec::from_iter(flags)}, "goog:loggingPrefs": {"browser": "ALL"}});
        let started = request("POST", &format!("{base}/session"), &json!({"capabilities": {"alwaysMatch": wishes}}));
        let id = started["sessionId"].as_str().unwrap_or_else(|| panic!("{started}"));
        let browser = Self { session: format!("{base}/session/{id}"), _programs: [driver, server] };
        browser.post("url", json!({"url": url}));
        browser.settle();
        browser
    }

    #[track_caller]
    pub fn post(&self, command: &str, body: Value) -> Value {
        let answer = request("POST", &format!("{}/{command}", self.session), &body);
        assert!(answer.get("error").is_none(), "{command}: {}", answer["message"]);
        answer
    }

    /// The value of a JavaScript expression.
    #[track_caller]
    pub fn value(&self, expression: &str) -> Value {
        self.post("execute/sync", json!({"script": format!("return {expression}"), "args": []}))
    }

    #[track_caller]
    pub fn settle(&self) {
        eventually("the page is drawn", || self.value("document.body.dataset.drawn === location.hash") == true);
    }

    /// A redrawing may take the element away between finding it and using it, so this tries until it works.
    #[track_caller]
    fn act_on(&self, element: &str, action: &str, body: Value) {
        eventually(&format!("{element} takes a {action}"), || {
            let found = self.value(element);
            found.as_object().and_then(|found| found.values().next()?.as_str()).is_some_and(|id| {
                request("POST", &format!("{}/element/{id}/{action}", self.session), &body).get("error").is_none()
            })
        });
    }

    #[track_caller]
    pub fn press(&self, id: &str) {
        self.act_on(&format!("document.getElementById({})", json!(id)), "click", json!({}));
    }

    #[track_caller]
    pub fn click(&self, id: &str) {
        self.press(id);
        self.settle();
    }

    /// Clicks the first match of a CSS selector that has this text in it.
    #[track_caller]
    pub fn choose(&self, selector: &str, text: &str) {
        let all = format!("[...document.querySelectorAll({})]", json!(selector));
        self.act_on(&format!("{all}.find((one) => one.textContent.includes({}))", json!(text)), "click", json!({}));
        self.settle();
    }

    #[track_caller]
    pub fn type_in(&self, id: &str, text: &str) {
        self.act_on(&format!("document.getElementById({})", json!(id)), "value", json!({"text": text}));
    }

    /// Presses keys wherever the focus is.
    #[track_caller]
    pub fn keys(&self, keys: &str) {
        let strokes = keys.chars().flat_map(|key| ["keyDown", "keyUp"].map(|kind| json!({"type": kind, "value": key})));
        self.post("actions", json!({"actions": [{"type": "key", "id": "keys", "actions": Vec::from_iter(strokes)}]}));
    }

    pub fn text(&self, id: &str) -> String {
        self.value(&format!("document.getElementById({})?.textContent ?? ''", json!(id))).as_str().unwrap().into()
    }

    #[track_caller]
    pub fn shows(&self, id: &str, words: &str) {
        eventually(&format!("#{id} shows {words}"), || self.text(id).contains(words));
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let ask = |command, body| request("POST", &format!("{}/{command}", self.session), &body);
        let log = ask("se/log", json!({"type": "browser"}));
        let page = ask("execute/sync", json!({"script": "return document.body.innerText", "args": []}));
        request("DELETE", &self.session, &json!({}));
        match std::thread::panicking() {
            true => eprintln!("The page: {page}\nIts console: {log}"),
            false => assert_eq!(log, json!([]), "the page's console has complaints"),
        }
    }
}
