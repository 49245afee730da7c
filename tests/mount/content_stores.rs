//! Content in S3 and in a shared directory: who gets in, how slow it may be, and what a purge leaves.

use std::fs;
use std::os::unix::fs::FileExt;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use crate::support::{CADFS, Moto, Mount, Postgres, Proxy, eventually, files_with, noise, text};
use crate::team::team;

/// The URL, for `lead`, of a new database whose content is in a place.
fn set_up(server: &Postgres, m: &Mount, name: &str, flags: &str) -> String {
    server.sql("admin", "postgres", &format!("create database {name} owner lead")).unwrap();
    let url = server.url("lead", name);
    m.sh(&format!("cadfs db init {url} {flags}; cadfs db add project {url}"));
    url
}

fn with_profile(port: u16) -> Mount {
    let m = Mount::new();
    m.sh(&format!(
        r"mkdir ~/.aws; printf '[default]\r\naws_access_key_id = USUAL\r\naws_secret_access_key = s\r\n[work]\naws_access_key_id=WORK\naws_secret_access_key=s\naws_session_token=WORKTOKEN\n' > ~/.aws/credentials
          for name in default 'profile work' 'profile sso' 'profile program'; do
              printf '[%s]\nregion = eu-west-1\nendpoint_url = http://127.0.0.1:{port}\n' {quote}$name{quote}
              [[ $name != *sso ]] || echo 'sso_session = company'
          done > ~/.aws/config
          echo 'credential_process = cat {home}/keys' >> ~/.aws/config",
        quote = '"',
        home = m.dir.display()
    ));
    fs::write(m.dir.join("keys"), r#"{"Version": 1, "AccessKeyId": "PRINTED", "SecretAccessKey": "s"}"#).unwrap();
    m
}

#[test]
fn the_keys_are_those_of_the_latest_command_or_of_its_profile_and_are_never_mixed() {
    let server = team("fsync = off");
    let s3 = Moto::start();
    let proxy = Proxy::to(s3.port);
    let sent = Arc::new(Mutex::new(String::new()));
    let heard = sent.clone();
    proxy.set_trap(move |piece, is_client| {
        heard.lock().unwrap().extend(is_client.then(|| String::from_utf8_lossy(piece)));
        false
    });
    let m = with_profile(proxy.port);
    set_up(&server, &m, "chip", "--content s3://designs/chip");
    for (step, (before, key, token)) in [
        ("AWS_ACCESS_KEY_ID=FIRST AWS_SECRET_ACCESS_KEY=s AWS_SESSION_TOKEN=OLD", "FIRST", Some("OLD")),
        ("AWS_ACCESS_KEY_ID=SECOND AWS_SECRET_ACCESS_KEY=s", "SECOND", None),
        ("AWS_PROFILE=work", "WORK", Some("WORKTOKEN")),
        ("", "USUAL", None),
        ("AWS_PROFILE=program", "PRINTED", None),
    ]
    .into_iter()
    .enumerate()
    {
        sent.lock().unwrap().clear();
        m.sh(&format!("echo {step} > f; {before} cadfs checkin f --to project"));
        let sent = sent.lock().unwrap();
        assert!(sent.contains(&format!("Credential={key}/")) && sent.contains("/eu-west-1/s3/"), "{before}: {sent}");
        assert_eq!(sent.lines().find_map(|line| line.strip_prefix("x-amz-security-token: ")), token, "{before}");
    }
    let refusal =
        |profile| m.sh(&format!("echo more > f; AWS_PROFILE={profile} fails cadfs checkin f --to project 2>&1"));
    assert!(refusal("sso").contains("uses `sso_session`") && refusal("missing").contains("no AWS profile named"));
}

#[test]
fn one_request_may_take_as_long_as_the_stated_rate_allows() {
    let server = team("fsync = off");
    let s3 = Moto::start();
    let proxy = Proxy::to(s3.port);
    let m = with_profile(proxy.port);
    set_up(&server, &m, "chip", "--content s3://designs/chip");
    // At 120 kB a second, one segment takes 35 seconds.
    proxy.set_trap(|piece, _| {
        std::thread::sleep(Duration::from_secs_f64(piece.len() as f64 / 120_000.0));
        false
    });
    m.write("big", noise(1, 4 << 20));
    proxy.take_sent();
    m.sh("cadfs checkin big --to project");
    assert!(proxy.take_sent() < 5 << 20, "it was sent twice");
}

#[test]
fn two_users_write_and_read_one_directory_whatever_their_umasks() {
    let server = team("fsync = off");
    server.sql("admin", "postgres", "create database chip owner lead").unwrap();
    let m = Mount::unmounted();
    let [lead, ann] = ["lead", "ann"].map(|role| server.url(role, "chip"));
    let content = m.dir.join("content");
    let content = content.display();
    let work = |first: &str, name: &str, last: &str| {
        format!(
            "umask 077; cd $HOME; {first}; trap 'cd /; cadfs unmount $HOME/m' EXIT; cd m; for n in {{1..300}}; do echo {name}$n > {name}$n; done; cadfs checkin . --to project > /dev/null; {last}"
        )
    };
    let scripts = [
        work(
            &format!("cadfs db init {lead} --content {content} >&2; cadfs join {lead} m >&2"),
            "a",
            "cadfs db member project ann >&2",
        ),
        work(&format!("cadfs join {ann} m >&2"), "b", "cat a* | wc -l"),
        work("cadfs mount m >&2; cadfs sync m", "c", "cat b* | wc -l; cadfs purge b7 >&2"),
    ];
    for (script, name) in scripts.iter().zip(["first", "second", "third"]) {
        fs::write(m.dir.join(name), script).unwrap();
    }
    let script = format!(
        "mkdir -m 3770 content; chown nobody:users content; mkdir home; mount -t tmpfs none home
         mknod -m 666 home/fuse c 10 229; mount --bind home/fuse /dev/fuse; cp {CADFS} home/
         as() {{ install -d -o $1 home/$1; HOME=$PWD/home/$1 TMPDIR=/tmp PATH=$PWD/home:/usr/bin:/bin setpriv --reuid $1 --regid $(id -g $1) --groups users bash -e $2; }}
         as nobody first; as daemon second; as nobody third; find content -type f | wc -l"
    );
    let output = m.command("unshare").args(["-m", "bash", "-ec", &script]).output().unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stdout), "300\n300\n900\n", "{}", text(&output));
}

#[test]
fn a_purge_leaves_nothing_in_postgresql_s3_a_directory_or_the_next_backup() {
    let server = team("fsync = off");
    let s3 = Moto::start();
    let host = Mount::unmounted();
    let secret = noise(9, 64);
    let hex: String = secret.iter().map(|byte| format!("{byte:02x}")).collect();
    for (name, flags) in [
        ("a", String::new()),
        ("b", "--content s3://designs/chip".into()),
        ("c", format!("--content {}", host.dir.display())),
    ] {
        let m = with_profile(s3.port);
        let url = set_up(&server, &m, name, &flags);
        m.write("key", &secret);
        m.sh("echo fine > other; cadfs checkin . --to project; cadfs label l; cadfs context share l; cadfs backup ~/backup");
        // As an upload that came second leaves one.
        files_with(&host.dir, &secret).iter().for_each(|file| drop(fs::copy(file, format!("{}0", file.display()))));
        let copies = || {
            let in_rows = server.run("pg_dump", &[&server.url("admin", name)]).matches(&hex).count();
            let in_bucket = s3.request("GET").unwrap().matches("<Key>").count() * usize::from(name == "b");
            in_rows + in_bucket.saturating_sub(2) + files_with(&host.dir, &secret).len()
        };
        assert_eq!(copies(), if name == "c" { 2 } else { 1 }, "{name}");
        m.sh("cadfs purge key");
        assert_eq!(copies(), 0, "{name}");
        assert_eq!(files_with(&m.dir.join("backup"), &secret).len(), 1);
        let said = m.sh(&format!(
            "cadfs backup ~/backup; cadfs fsck --store ~/backup; cadfs export --from {url} @l ~/out; cat ~/out/other"
        ));
        assert!(said.ends_with("Left out key, which has been purged\nfine\n"), "{said}");
        assert_eq!(files_with(&m.dir.join("backup"), &secret).len(), 0);
    }
}

#[test]
fn a_file_that_is_open_loses_its_bytes_too() {
    let m = Mount::new();
    m.sh("echo secret > f");
    m.remount();
    let file = fs::File::open(m.path("f")).unwrap();
    assert_eq!(file.read_at(&mut [0; 7], 0).unwrap(), 7);
    m.sh("cadfs purge f");
    eventually("the kernel has dropped it", || file.read_at(&mut [0; 7], 0).is_err());
}
