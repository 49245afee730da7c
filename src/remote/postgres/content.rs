//! A shared database's blobs. PostgreSQL lists them all, and holds their bytes unless an object store does.
//!
//! An object is listed only once it is whole, and has a name that no other upload has, so none is ever overwritten.

use std::sync::Arc;

use futures_util::{StreamExt, TryStreamExt, stream};
use object_store::aws::AmazonS3Builder;
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::prefix::PrefixStore;
use object_store::{ObjectStore, ObjectStoreExt, RetryConfig};

use super::client::{Postgres, runtime};
use super::connection::{PATIENCE, causes, patience_for};
use super::journal::field;
use crate::error::{Error, Kind, Result, fail};
use crate::model::Hash;
use crate::remote::interface::Packed;

const HASHES_PER_CALL: usize = 20_000;
const AT_ONCE: usize = 16;
/// Any of these gives credentials. Without one, no metadata service is asked.
const CREDENTIALS: [&str; 5] = [
    "AWS_ACCESS_KEY_ID",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
    "AWS_METADATA_ENDPOINT",
];

fn as_slices(hashes: &[Hash]) -> Vec<&[u8]> {
    hashes.iter().map(|hash| hash.0.as_slice()).collect()
}

fn as_hash(bytes: &[u8]) -> Hash {
    Hash(bytes.try_into().unwrap_or_default())
}

fn unreachable(cause: String) -> Error {
    Error::new(Kind::Offline, format!("the content store cannot be used: {}", crate::text::printable(cause.as_bytes())))
        .hint("check that it is there and that you may use it; AWS_* settings are taken at `cadfs mount` and `cadfs sync`")
}

/// Does `work` for each item, several at a time.
fn each<T, U, F: Future<Output = object_store::Result<U>>>(
    items: impl IntoIterator<Item = T>,
    bytes: usize,
    work: impl FnMut(T) -> F,
) -> Result<Vec<U>> {
    let most = patience_for(bytes);
    match runtime()?.block_on(async {
        tokio::time::timeout(most, stream::iter(items).map(work).buffered(AT_ONCE).try_collect()).await
    }) {
        Ok(result) => result.map_err(|error| unreachable(causes(&error))),
        Err(_) => Err(unreachable(format!("it did not answer in {} seconds", most.as_secs()))),
    }
}

impl Postgres {
    fn open_objects(&self, place: &str) -> Result<Arc<dyn ObjectStore>> {
        let directory = place.strip_prefix("file://").unwrap_or(place);
        if directory.starts_with('/') {
            let files = LocalFileSystem::new_with_prefix(directory).map_err(|error| unreachable(causes(&error)))?;
            return Ok(Arc::new(files.with_fsync(true)));
        }
        let Some((bucket, prefix)) = place
            .strip_prefix("s3://")
            .filter(|rest| !rest.contains('@'))
            .map(|rest| rest.split_once('/').unwrap_or((rest, "")))
        else {
            fail!(Usage, "that is no place for content"; "give s3://BUCKET/PREFIX, or the whole path of a directory that every member has")
        };
        let environment = self.environment.lock().clone();
        if !CREDENTIALS.iter().any(|name| environment.contains_key(*name)) {
            return Err(unreachable("AWS_ACCESS_KEY_ID is not set".into()));
        }
        let is_plain =
            environment.iter().any(|(name, value)| name.starts_with("AWS_ENDPOINT") && value.starts_with("http://"));
        let settings = environment.iter().filter(|(name, _)| name.starts_with("AWS_"));
        let settings = settings.filter_map(|(name, value)| Some((name.to_ascii_lowercase().parse().ok()?, value)));
        let retry = RetryConfig { max_retries: 3, retry_timeout: PATIENCE / 2, ..RetryConfig::default() };
        let builder = AmazonS3Builder::new().with_allow_http(is_plain).with_retry(retry);
        let builder =
            settings.fold(builder, |builder, (key, value)| builder.with_config(key, value)).with_bucket_name(bucket);
        let _provider = runtime()?.enter();
        Ok(Arc::new(PrefixStore::new(builder.build().map_err(|error| unreachable(causes(&error)))?, prefix)))
    }

    /// Finds out, before a database is set up on it, whether a store takes objects.
    pub(super) fn try_objects(&self, place: &str) -> Result<()> {
        let objects = self.open_objects(place)?;
        let name = Path::from("format");
        each([()], 0, |()| objects.put(&name, "cadfs content format 1\n".into())).map(drop)
    }

    fn objects(&self) -> Result<Option<Arc<dyn ObjectStore>>> {
        if let Some(known) = self.objects.lock().clone() {
            return Ok(known);
        }
        let objects = self.settings()?.content.map(|place| self.open_objects(&place)).transpose()?;
        Ok(self.objects.lock().insert(objects).clone())
    }

    pub fn lacking_blobs(&self, hashes: &[Hash]) -> Result<Vec<Hash>> {
        let mut lacking = Vec::new();
        for some in hashes.chunks(HASHES_PER_CALL) {
            for row in self.query("select cadfs.lacking($1) as hash", &[&as_slices(some)], 64 * some.len())? {
                lacking.push(as_hash(field(Some(&row), "hash")?));
            }
        }
        Ok(lacking)
    }

    pub fn put_blobs(&self, blobs: Vec<Packed>) -> Result<()> {
        let (hashes, sizes): (Vec<_>, Vec<_>) = blobs.iter().map(|blob| (blob.hash, blob.size as i32)).unzip();
        let bytes = blobs.iter().map(|blob| blob.bytes.len() + 5000).sum();
        let (packs, names): (Vec<_>, Vec<_>) = match self.objects()? {
            None => blobs.into_iter().map(|blob| (Some(blob.bytes), None)).unzip(),
            Some(objects) => {
                let upload = async |blob: Packed| {
                    let hex = blake3::Hash::from(blob.hash.0).to_hex();
                    let name = format!("{}/{}-{:x}", &hex[..2], &hex[2..], crate::sys::random());
                    objects.put(&Path::from(name.as_str()), blob.bytes.into()).await.map(|_| (None, Some(name)))
                };
                each(blobs, bytes, upload)?.into_iter().unzip()
            }
        };
        self.query("select cadfs.put_blobs($1, $2, $3, $4)", &[&as_slices(&hashes), &sizes, &packs, &names], bytes)
            .map(drop)
    }

    pub fn get_blobs(&self, hashes: &[Hash], bytes: usize) -> Result<Vec<Packed>> {
        let mut blobs = Vec::new();
        let mut named = Vec::new();
        for row in self.query("select * from cadfs.get_blobs($1)", &[&as_slices(hashes)], bytes)?.iter().map(Some) {
            named.extend(field::<Option<String>>(row, "name")?.map(|name| (blobs.len(), name)));
            let size = field::<i32>(row, "size")? as usize;
            let bytes = field::<Option<Vec<u8>>>(row, "packed")?.unwrap_or_default();
            blobs.push(Packed { hash: as_hash(field(row, "hash")?), size, bytes });
        }
        if let Some(objects) = if named.is_empty() { None } else { self.objects()? } {
            let download = async |(index, name): (usize, String)| {
                Ok((index, objects.get(&Path::from(name)).await?.bytes().await?))
            };
            each(named, bytes, download)?.into_iter().for_each(|(index, bytes)| blobs[index].bytes = bytes.into());
        }
        Ok(blobs)
    }

    pub fn reclaim_blobs(&self, seen: u64, live: &[Hash], is_quiet: bool) -> Result<usize> {
        let grace = if is_quiet { "0" } else { "1 day" };
        let rows = self.query(
            "select * from cadfs.reclaim($1, $2, $3)",
            &[&(seen as i64), &as_slices(live), &grace],
            60_000_000 + 64 * live.len(),
        )?;
        let names = rows
            .iter()
            .filter_map(|row| field::<Option<&str>>(Some(row), "name").transpose())
            .collect::<Result<Vec<_>>>()?;
        if let Some(objects) = self.objects()? {
            let remove = async |name: &str| objects.delete(&Path::from(name)).await;
            each(&names, 5000 * names.len(), |name| remove(name))?;
        }
        Ok(rows.len())
    }
}
