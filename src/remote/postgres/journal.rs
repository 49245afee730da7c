//! The calls on a shared database's journal and members. The SQL files beside this have the other side of each.

use std::time::SystemTime;

use tokio_postgres::Row;
use tokio_postgres::types::{FromSql, ToSql};

use super::client::Postgres;
use crate::error::{Error, Kind, Result, fail};
use crate::model::{Change, Place, SharedOperation};
use crate::remote::interface::{About, FORMAT, Landing, Member, Packed, Rank};

/// By their numbers in the schema.
const RANKS: [Rank; 4] = [Rank::NoMember, Rank::Reader, Rank::Member, Rank::Administrator];
/// What makes a database of format 2 out of the tables of format 1.
const FORMAT_2: &str = concat!(include_str!("format-2.sql"), include_str!("append.sql"), include_str!("functions.sql"));
const APPEND: &str = "select cadfs.append($1, $2, $3, $4, $5, $6, $7, $8) as seq";
const LAND: &str = "select seq, token, author::text, at, summary, kinds, paths, numbers, bodies
    from cadfs.land($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11) order by seq";
/// What `land` may take and give back, beside the operation.
const BYTES_PER_LANDING: usize = 100_000;
/// The second converts nothing.
const WHOLE_ENCODINGS: [&str; 2] = ["UTF8", "SQL_ASCII"];
const LONGEST_SUMMARY: usize = 4000;
const OPERATIONS_PER_READ: i32 = 1000;
/// What a read of the journal is given time for.
const BYTES_PER_READ: usize = 30 << 20;

pub(super) fn field<'a, T: FromSql<'a>>(row: Option<&'a Row>, name: &str) -> Result<T> {
    let value = row.and_then(|row| row.try_get(name).ok());
    value.ok_or_else(|| Error::new(Kind::Io, format!("the server's answer has no fit `{name}`")))
}

fn operation(row: &Row) -> Result<SharedOperation> {
    let row = Some(row);
    let kinds: Vec<String> = field(row, "kinds")?;
    let paths: Vec<Vec<u8>> = field(row, "paths")?;
    let numbers: Vec<i64> = field(row, "numbers")?;
    let bodies: Vec<Vec<u8>> = field(row, "bodies")?;
    let changes = kinds.into_iter().zip(paths).zip(numbers.into_iter().zip(bodies));
    Ok(SharedOperation {
        place: Place { seq: field::<i64>(row, "seq")? as u64, token: field(row, "token")? },
        author: field(row, "author")?,
        time: field::<SystemTime>(row, "at")?.into(),
        summary: field(row, "summary")?,
        changes: changes
            .map(|((kind, path), (number, body))| Change { kind, path, number: number as u64, body })
            .collect(),
    })
}

impl Postgres {
    fn encoding(&self) -> Result<&str> {
        if let Some(known) = self.encoding.get() {
            return Ok(known);
        }
        let found = field(self.query("show server_encoding", &[], 0)?.first(), "server_encoding")?;
        Ok(self.encoding.get_or_init(|| found))
    }

    /// Refuses a database that cannot hold every name and message.
    pub fn require_encoding(&self) -> Result<()> {
        let encoding = self.encoding()?;
        if !WHOLE_ENCODINGS.contains(&encoding) {
            fail!(Unsupported, "the database has the encoding {encoding}, which lacks most characters"; "make one with `createdb --encoding UTF8 --template template0`");
        }
        Ok(())
    }

    /// A summary that the database can hold, even if an earlier release set it up in a poorer encoding.
    fn fitting(&self, summary: &str) -> Result<String> {
        let is_whole = summary.is_ascii() || WHOLE_ENCODINGS.contains(&self.encoding()?);
        let mut fitting = if is_whole { summary.into() } else { summary.escape_default().to_string() };
        // Under SQL_ASCII the server would cut it within a character.
        fitting.truncate(fitting.floor_char_boundary(LONGEST_SUMMARY));
        Ok(fitting)
    }

    /// The caller's role owns the tables, and is the first administrator.
    pub fn create_schema(&self, is_public: bool, content: Option<&str>) -> Result<()> {
        let first =
            "with first as (insert into members values (session_user, 3)) insert into settings values ($1, $2, $3)";
        let script = [include_str!("schema.sql"), FORMAT_2].concat();
        self.set_up(&script, first, &[&(FORMAT as i32), &is_public, &content], 0, |_| true).map(drop)
    }

    pub fn settings(&self) -> Result<About> {
        let rows = self.query("select * from cadfs.about()", &[], 0)?;
        let row = rows.first();
        let format = field::<i32>(rows.first(), "format")? as u32;
        if !(1..=FORMAT).contains(&format) {
            fail!(Unsupported, "the database has format {format}, and this cadfs reads only formats up to {FORMAT}"; "install a newer cadfs");
        }
        let more =
            if format > 1 { self.query("select cadfs.upgraded(), cadfs.releases()", &[], 0)? } else { Vec::new() };
        Ok(About {
            is_public: field(row, "is_public")?,
            content: field(row, "content")?,
            role: field(row, "role")?,
            head: field::<i64>(row, "head")? as u64,
            format,
            upgraded: if format > 1 { field::<i64>(more.first(), "upgraded")? as u64 } else { 0 },
            releases: if format > 1 { field(more.first(), "releases")? } else { None },
        })
    }

    pub fn list_members(&self) -> Result<Vec<Member>> {
        let member = |row| {
            let rank = RANKS.get(field::<i32>(row, "rank")? as usize).copied().unwrap_or(Rank::NoMember);
            Ok(Member { role: field(row, "role")?, rank })
        };
        self.query("select * from cadfs.list_members()", &[], 0)?.iter().map(Some).map(member).collect()
    }

    pub fn put_member(&self, Member { role, rank }: &Member) -> Result<()> {
        self.query("select cadfs.set_member($1::text::name, $2)", &[role, &(*rank as i32)], 0).map(drop)
    }

    pub fn read_journal(&self, seen: &Place) -> Result<(Vec<SharedOperation>, bool)> {
        let sql =
            "select seq, token, author::text, at, summary, kinds, paths, numbers, bodies from cadfs.read($1, $2, $3)";
        let rows = self.query(sql, &[&(seen.seq as i64), &seen.token, &OPERATIONS_PER_READ], BYTES_PER_READ)?;
        Ok((rows.iter().map(operation).collect::<Result<_>>()?, rows.len() == OPERATIONS_PER_READ as usize))
    }

    pub fn land_in_journal(
        &self,
        mut blobs: Vec<Packed>,
        token: Vec<u8>,
        seen: &Place,
        summary: &str,
        changes: &[Change],
    ) -> Result<Option<Landing>> {
        let is_one_call = self.takes_deltas()?;
        if !blobs.is_empty() && (!is_one_call || self.content_place()?.is_some()) {
            let lacking = self.lacking_blobs(&Vec::from_iter(blobs.iter().map(|blob| blob.hash)))?;
            self.store_blobs(blobs.drain(..).filter(|blob| lacking.contains(&blob.hash)).collect(), false)?;
        }
        if !is_one_call {
            let Some(place) = self.append_to_journal(token, seen, summary, changes)? else { return Ok(None) };
            let sql = "select at from cadfs.read($1, $2, $3) order by seq desc limit 1";
            let rows = self.query(sql, &[&(seen.seq as i64), &seen.token, &((place.seq - seen.seq) as i32)], 0)?;
            let time = field::<SystemTime>(rows.first(), "at")?.into();
            return Ok(Some(Landing { place, time, between: Vec::new() }));
        }
        let hashes = Vec::from_iter(blobs.iter().map(|blob| blob.hash.0.as_slice()));
        let sizes = Vec::from_iter(blobs.iter().map(|blob| blob.size as i32));
        let packs = Vec::from_iter(blobs.iter().map(|blob| &blob.bytes));
        let rows = with_operation(&token, seen, &self.fitting(summary)?, changes, |values, bytes| {
            self.query(LAND, &[values, &[&hashes, &sizes, &packs]].concat(), bytes + BYTES_PER_LANDING)
        })?;
        let mut between = rows.iter().map(operation).collect::<Result<Vec<_>>>()?;
        Ok(between.pop().map(|own| Landing { place: own.place, time: own.time, between }))
    }

    pub fn append_to_journal(
        &self,
        token: Vec<u8>,
        seen: &Place,
        summary: &str,
        changes: &[Change],
    ) -> Result<Option<Place>> {
        append_through(token, seen, &self.fitting(summary)?, changes, |values, bytes| self.query(APPEND, values, bytes))
    }

    /// The lock has every append wait, so the operation is judged against all that came before it.
    pub fn upgrade_schema(&self, token: Vec<u8>, seen: &Place, changes: &[Change]) -> Result<Option<Place>> {
        let script = ["lock table cadfs.settings;", FORMAT_2].concat();
        let has_landed = |rows: &[Row]| field::<i64>(rows.first(), "seq").is_ok_and(|seq| seq > 0);
        // The whole journal is read, for what has been deleted.
        let journal = seen.seq as usize * 1000;
        append_through(token, seen, "db upgrade", changes, |values, bytes| {
            self.set_up(&script, APPEND, values, bytes + journal, has_landed).map_err(|error| match error.kind {
                Kind::Refused => error.hint(
                    "only the role that ran `cadfs db init` may upgrade it: `cadfs db upgrade URL` logs in as that",
                ),
                Kind::Offline => {
                    error.hint("it has been upgraded whole or not at all, and the same command is safe to repeat")
                }
                _ => error,
            })
        })
    }
}

/// `call` runs `APPEND` with the values, which are about so many bytes.
fn append_through(
    token: Vec<u8>,
    seen: &Place,
    summary: &str,
    changes: &[Change],
    call: impl FnOnce(&[&(dyn ToSql + Sync)], usize) -> Result<Vec<Row>>,
) -> Result<Option<Place>> {
    let rows = with_operation(&token, seen, summary, changes, call)?;
    Ok(Some(Place { seq: field::<i64>(rows.first(), "seq")? as u64, token }).filter(|place| place.seq > 0))
}

/// Gives `call` the values that an operation is offered with.
fn with_operation(
    token: &[u8],
    seen: &Place,
    summary: &str,
    changes: &[Change],
    call: impl FnOnce(&[&(dyn ToSql + Sync)], usize) -> Result<Vec<Row>>,
) -> Result<Vec<Row>> {
    let (kinds, paths): (Vec<_>, Vec<_>) = changes.iter().map(|change| (&change.kind, &change.path)).unzip();
    let (numbers, bodies): (Vec<_>, Vec<_>) = changes.iter().map(|change| (change.number as i64, &change.body)).unzip();
    let bytes = changes.iter().map(|change| change.body.len() + 100).sum();
    call(&[&token, &(seen.seq as i64), &seen.token, &summary, &kinds, &paths, &numbers, &bodies], bytes)
}
