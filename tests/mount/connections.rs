//! Reaching PostgreSQL as it is really set up. `psql` says what each setting should come to.

use std::fs;

use crate::support::{Mount, Postgres, free_port, text};
use crate::team::{join, team};

/// Whether `psql` and cadfs get in. `before` is what a shell takes in front of each.
fn outcomes(m: &Mount, before: &str, url: &str) -> [bool; 2] {
    let export = format!("cadfs export --from '{url}' @project:/ $(mktemp -d)");
    [format!("psql -Xw '{url}' -c 'select cadfs.about()'"), export].map(|command| {
        m.command("bash").args(["-c", &format!("{before} {command}")]).output().unwrap().status.success()
    })
}

/// Returns how many of them let `psql` in.
#[track_caller]
fn agree(m: &Mount, cases: impl IntoIterator<Item = (String, String)>) -> usize {
    let is_let_in = |(before, url): &(String, String)| {
        let [theirs, ours] = outcomes(m, before, url);
        assert_eq!(ours, theirs, "{before} {url}");
        theirs
    };
    cases.into_iter().filter(is_let_in).count()
}

/// As PostgreSQL's manual makes them: version 1, with a Common Name alone. `named` has alternative names, `revoked` is
/// in the list, and `old` has expired.
const CERTIFICATES: &str = r#"exec 2>&1; umask 077
key() { openssl req -new -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -keyout $1.key -out $1.csr -subj /CN=$2; }
for root in ours theirs; do
    key $root $root; openssl x509 -req -in $root.csr -extfile /etc/ssl/openssl.cnf -extensions v3_ca -signkey $root.key -out $root.crt
done
sign() { key $1 $2; openssl x509 -req -in $1.csr -CA ours.crt -CAkey ours.key -CAcreateserial -out $1.crt "${@:3}"; }
sign plain localhost; sign revoked localhost; sign old localhost -days -1; sign ann ann
sign named localhost -extfile <(echo subjectAltName=DNS:*.localhost,IP:127.0.0.1)
printf '[ca]\ndefault_ca=c\n[c]\ndatabase=index\ndefault_md=sha256\ndefault_crl_days=9\n' > ca.cnf; touch index
ca() { openssl ca -config ca.cnf -keyfile ours.key -cert ours.crt "$@"; }
ca -revoke revoked.crt; ca -gencrl -out ours.crl
openssl ec -in ann.key -aes128 -passout pass:word -out locked.key; cp ann.key open.key; chmod 644 open.key
for name in none ours theirs listed; do mkdir -p $name/.postgresql; done
for name in ours theirs; do cp $name.crt $name/.postgresql/root.crt; done
cp ours.crt listed/.postgresql/root.crt; cp ours.crl listed/.postgresql/root.crl"#;

fn serve(server: &Postgres, m: &Mount, certificate: &str, rule: &str) {
    let data = server.data();
    for ending in ["crt", "key"] {
        fs::copy(m.dir.join(format!("{certificate}.{ending}")), data.join(format!("server.{ending}"))).unwrap();
    }
    fs::copy(m.dir.join("ours.crt"), data.join("root.crt")).unwrap();
    fs::write(data.join("postgresql.conf"), "ssl = on\nssl_ca_file = 'root.crt'\n").unwrap();
    fs::write(data.join("pg_hba.conf"), format!("{rule}\n")).unwrap();
    ["stop", "start"].into_iter().for_each(|action| server.control(action));
}

#[test]
fn every_sslmode_takes_the_certificates_that_psql_does() {
    let server = team("fsync = off");
    server.sql("admin", "postgres", "alter role bob password 'word'").unwrap();
    let m = Mount::unmounted();
    m.sh(CERTIFICATES);
    let url = |host: &str, options: &str| format!("postgresql://ann@{host}:{}/project?{options}", server.port);
    let modes = ["disable", "allow", "prefer", "require", "verify-ca", "verify-full"];
    let each_mode = |homes: &[&str], host: &str| {
        let case = |home, mode| (format!("HOME=$PWD/{home}"), url(host, &format!("sslmode={mode}")));
        homes.iter().flat_map(|home| modes.map(|mode| case(home, mode))).collect::<Vec<_>>()
    };
    assert_eq!(agree(&m, each_mode(&["ours"], "localhost")), 3);
    for (certificate, kind, homes, host, let_in) in [
        ("plain", "hostssl", &["none", "ours", "theirs", "listed"][..], "localhost", 13),
        ("plain", "hostssl", &["ours"], "127.0.0.1", 4),
        ("plain", "hostnossl", &["ours"], "localhost", 3),
        ("revoked", "hostssl", &["ours", "listed"], "localhost", 5),
        ("revoked", "host", &["listed"], "localhost", 3),
        ("old", "hostssl", &["none", "ours"], "localhost", 3),
        ("named", "hostssl", &["ours"], "localhost", 4),
        ("named", "hostssl", &["ours"], "127.0.0.1", 5),
    ] {
        serve(&server, &m, certificate, &format!("{kind} all all 127.0.0.1/32 trust"));
        assert_eq!(agree(&m, each_mode(homes, host)), let_in, "{certificate} {kind} {host}");
    }
    let given = |host, options: &str| (String::new(), url(host, options));
    let verified = "sslmode=verify-full&sslrootcert=ours.crt&hostaddr=127.0.0.1";
    assert_eq!(agree(&m, ["db.localhost", "a.db.localhost"].map(|host| given(host, verified))), 1);

    serve(&server, &m, "plain", "hostssl all bob 127.0.0.1/32 scram-sha-256\nhostssl all all 127.0.0.1/32 cert");
    let own = [
        "sslkey=ann.key",
        "sslkey=open.key",
        "sslkey=missing",
        "sslkey=locked.key&sslpassword=word",
        "sslkey=locked.key&sslpassword=no",
    ];
    assert_eq!(agree(&m, own.map(|options| given("localhost", &format!("sslcert=ann.crt&{options}")))), 2);
    let others = [
        "sslmode=require",
        "user=bob&password=word&channel_binding=require",
        "user=bob&password=word&ssl_max_protocol_version=TLSv1.2",
    ];
    assert_eq!(agree(&m, others.map(|options| given("localhost", options))), 2);
}

#[test]
fn services_hosts_and_timeouts_lead_where_they_lead_psql() {
    let server = team("fsync = off");
    server.sql("admin", "postgres", "create role guarded login password 'sesame'").unwrap();
    server.sql("admin", "postgres", "create database served owner guarded").unwrap();
    let m = Mount::new();
    let port = server.port;
    let service = format!(
        "[other]\ndbname=no\n[chip]\nhost=127.0.0.1\nport={port}\nuser=guarded\npassword=sesame\ndbname=served\n"
    );
    fs::write(m.dir.join(".pg_service.conf"), &service).unwrap();
    let found = m.sh("export PGSERVICE=chip PGDATABASE=project; cadfs db init postgresql:// > /dev/null; psql -XAtc 'select current_database(), role from cadfs.about()'");
    assert_eq!(found, "served|guarded\n");
    m.sh("PGSERVICE=chip cadfs db add project postgresql://");
    fs::write(m.dir.join(".pg_service.conf"), format!("\u{feff}{}", service.replace('\n', "\r\n"))).unwrap();
    m.remount();
    m.sh("cadfs sync --strict; fails grep -ra sesame $STORE");
    fs::write(m.dir.join(".pg_service.conf"), &service).unwrap();

    // It takes a connection, and never says a word.
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let [silent, closed] = [silent.local_addr().unwrap().port(), free_port()];
    let hosts =
        |first: u16, options: &str| format!("postgresql://ann@127.0.0.1:{first},127.0.0.1:{port}/project?{options}");
    let cases = [
        ("", "service=chip".to_owned()),
        ("", "service=missing".into()),
        ("PGSERVICE=chip", "postgresql:///postgres".into()),
        ("PGPASSWORD=wrong", "postgresql://?service=chip".into()),
        ("", hosts(closed, "")),
        ("PGCONNECT_TIMEOUT=2", hosts(silent, "")),
        ("", hosts(closed, "target_session_attrs=read-write")),
        ("", hosts(closed, "target_session_attrs=standby")),
        ("", hosts(closed, "target_session_attrs=prefer-standby")),
        ("PGOPTIONS='-c default_transaction_read_only=on'", hosts(port, "target_session_attrs=read-write")),
        ("", hosts(closed, "connect_timeout=soon")),
        ("", format!("host=127.0.0.1,127.0.0.1,127.0.0.1 port={closed},{port} user=ann dbname=project")),
    ];
    assert_eq!(agree(&m, cases.map(|(before, url)| (before.into(), url))), 6);
    let refusal = |script: String| text(&m.command("bash").args(["-c", &script]).output().unwrap());
    let add = |options: &str| format!("cadfs db add more '{}?{options}'", server.url("ann", "project"));
    assert!(refusal(add("connect_timeout=2").replace(&port.to_string(), &silent.to_string())).contains("in 2 seconds"));
    assert!(refusal(add("gssencmode=require")).contains("does not honour gssencmode=require"));
    assert!(refusal(add("sslmood=require")).contains("`sslmood` is not a setting"));
    assert!(refusal(format!("PGREQUIREPEER=postgres {}", add(""))).contains("PGREQUIREPEER"));
}

#[test]
fn a_password_that_has_been_unset_gives_way_to_the_file() {
    let server = team("fsync = off");
    server.sql("admin", "postgres", "create role guarded login password 'old'").unwrap();
    server.sql("lead", "project", "select cadfs.set_member('guarded', 2)").unwrap();
    let m = Mount::new();
    m.sh(&format!("PGPASSWORD=old cadfs db add project {}", server.url("guarded", "project")));
    let cut_off = || {
        server
            .sql(
                "admin",
                "postgres",
                "select pg_terminate_backend(pid, 5000) from pg_stat_activity where usename = 'guarded'",
            )
            .unwrap()
    };
    cut_off();
    m.sh("cadfs sync --strict");
    server.sql("admin", "postgres", "alter role guarded password 'new'").unwrap();
    cut_off();
    m.sh("cadfs sync; fails cadfs sync --strict; echo '*:*:*:*:new' > ~/.pgpass; chmod 600 ~/.pgpass; cadfs sync --strict");
}

#[test]
fn check_ins_go_side_by_side_whatever_the_isolation_and_the_encoding() {
    let server = team("fsync = off\ndefault_transaction_isolation = 'repeatable read'");
    let mounts = ["lead", "ann", "bob"].map(|role| join(&server, role));
    std::thread::scope(|scope| {
        for m in &mounts {
            scope.spawn(|| m.sh("for n in {1..25}; do echo $n > f$$-$n; cadfs checkin f$$-$n --to project; done"));
        }
    });
    assert_eq!(mounts[0].json("log --db project").as_array().unwrap().len(), 75);

    for (name, encoding) in [("western", "LATIN1"), ("older", "UTF8")] {
        server
            .sql(
                "admin",
                "postgres",
                &format!("create database {name} owner lead encoding {encoding} template template0"),
            )
            .unwrap();
    }
    let m = Mount::new();
    assert!(text(&m.outside(&["db", "init", &server.url("lead", "western")])).contains("has the encoding LATIN1"));
    // As an earlier release would have let it be set up.
    m.sh(&format!("cadfs db init {}", server.url("lead", "older")));
    server
        .sql(
            "admin",
            "postgres",
            "update pg_database set encoding = pg_char_to_encoding('LATIN1') where datname = 'older'",
        )
        .unwrap();
    m.sh(&format!(
        "cadfs db add project {}; echo 1 > 回路; cadfs checkin 回路 --to project -m Ω",
        server.url("lead", "older")
    ));
    assert_eq!(m.json("log --db project")[0]["message"], "Ω");
}

#[test]
fn in_postgresql_16_whoever_creates_a_role_does_not_get_its_rank() {
    let programs = std::env::var_os("CADFS_POSTGRES_16").expect("scripts/test installs PostgreSQL 16, and says where");
    let server = Postgres::start_from(programs.into(), "fsync = off");
    server.sql("admin", "postgres", "create role clerk login createrole").unwrap();
    server
        .sql(
            "clerk",
            "postgres",
            "create role lead login; create role staff; create role ann login noinherit in role staff",
        )
        .unwrap();
    server.sql("admin", "postgres", "create database project owner lead").unwrap();
    assert_eq!(server.sql("clerk", "project", "select pg_has_role('lead', 'member')").unwrap(), "t");
    let m = Mount::new();
    let add = |role| format!("cadfs db add project {}", server.url(role, "project"));
    m.sh(&format!("cadfs db init {}; {}; cadfs db member project staff", server.url("lead", "project"), add("lead")));
    assert!(m.sh(&format!("fails {} 2>&1", add("clerk"))).contains("clerk is not a reader"));
    m.sh(&format!("{}; echo 1 > f; cadfs checkin f --to project", add("ann")));
}
