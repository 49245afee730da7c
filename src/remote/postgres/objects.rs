//! The object store that holds a database's content: a bucket, or a directory that several users share.
//!
//! In a directory everything takes its permissions from the top, and not from its writer's umask.

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::{StreamExt, TryStreamExt, stream};
use object_store::aws::AmazonS3Builder;
use object_store::local::LocalFileSystem;
use object_store::path::Path as ObjectName;
use object_store::prefix::PrefixStore;
use object_store::{Certificate, ClientOptions, ObjectStore, ObjectStoreExt, RetryConfig};

use super::calls::runtime;
use super::calls::{PATIENCE, causes, patience_for};
use crate::error::{Error, Kind, Result, fail};
use crate::remote::{Credentials, Environment, aws};
use crate::{sys, text};

const AT_ONCE: usize = 16;
/// Keys that a program has printed may expire, so a way into a bucket is made anew this often.
const FRESH: Duration = Duration::from_secs(300);

pub struct Objects {
    store: Box<dyn ObjectStore>,
    directory: Option<PathBuf>,
    /// What a bucket was opened with, and when.
    opened: Option<(Environment, Instant)>,
}

fn unreachable(cause: &str) -> Error {
    Error::new(Kind::Offline, format!("the content store cannot be used: {}", text::printable(cause.as_bytes())))
        .hint("check that it is there and that you may use it; S3's keys come from AWS_* or from ~/.aws")
}

/// Does `work` for each item, several at a time.
fn each<T, U, F: Future<Output = object_store::Result<U>>>(
    items: impl IntoIterator<Item = T>,
    bytes: usize,
    work: impl FnMut(T) -> F,
) -> Result<Vec<U>> {
    let most = patience_for(bytes);
    let all = stream::iter(items).map(work).buffered(AT_ONCE).try_collect();
    match runtime()?.block_on(async { tokio::time::timeout(most, all).await }) {
        Ok(result) => result.map_err(|error| unreachable(&causes(&error))),
        Err(_) => Err(unreachable(&format!("it did not answer in {} seconds", most.as_secs()))),
    }
}

fn bucket_at(place: &str, settings: Environment) -> Result<Box<dyn ObjectStore>> {
    let (bucket, prefix) = place.split_once('/').unwrap_or((place, ""));
    let settings = aws::with_keys(settings)?;
    let is_plain =
        settings.iter().any(|(name, value)| name.starts_with("AWS_ENDPOINT") && value.starts_with("http://"));
    // `each` gives a call the time that its size deserves.
    let mut options = ClientOptions::new().with_allow_http(is_plain).with_timeout_disabled();
    if let Some(file) = settings.get("AWS_CA_BUNDLE") {
        let bundle = fs::read(file).map_err(|error| unreachable(&format!("{file}: {error}")))?;
        let roots = Certificate::from_pem_bundle(&bundle).map_err(|error| unreachable(&causes(&error)))?;
        options = roots.into_iter().fold(options, ClientOptions::with_root_certificate);
    }
    let retry = RetryConfig { max_retries: 3, retry_timeout: PATIENCE / 2, ..RetryConfig::default() };
    let builder = AmazonS3Builder::new().with_client_options(options).with_retry(retry);
    let known = settings.iter().filter_map(|(name, value)| Some((name.to_ascii_lowercase().parse().ok()?, value)));
    let builder = known.fold(builder, |builder, (key, value)| builder.with_config(key, value)).with_bucket_name(bucket);
    let _provider = runtime()?.enter();
    Ok(Box::new(PrefixStore::new(builder.build().map_err(|error| unreachable(&causes(&error)))?, prefix)))
}

/// Gives something of our own the group and the permissions of the top. Only its owner may change a file.
fn share(top: &Path, path: &Path) -> io::Result<()> {
    let like = top.metadata()?;
    let found = path.metadata()?;
    let mode = if found.is_dir() { (like.mode() & 0o7777) | 0o700 } else { (like.mode() & 0o444) | 0o600 };
    if found.uid() != sys::own_uid() || (found.gid(), found.mode() & 0o7777) == (like.gid(), mode) {
        return Ok(());
    }
    // Whoever is not in the group has come in as the owner, or as anyone.
    std::os::unix::fs::chown(path, None, Some(like.gid())).ok();
    fs::set_permissions(path, Permissions::from_mode(mode))
}

/// Makes every subdirectory, and mends those of ours that an earlier release made.
fn lay_out(top: &Path) -> io::Result<()> {
    for dir in (0..=u8::MAX).map(|byte| top.join(format!("{byte:02x}"))) {
        match fs::create_dir(&dir) {
            Err(error) if error.kind() != io::ErrorKind::AlreadyExists => return Err(error),
            _ => share(top, &dir)?,
        }
    }
    Ok(())
}

impl Objects {
    /// `known` serves again if it is still what the credentials ask for.
    pub fn open(place: &str, credentials: &Credentials, known: Option<Arc<Self>>) -> Result<Arc<Self>> {
        let directory = place.strip_prefix("file://").unwrap_or(place);
        if directory.starts_with('/') {
            return known.map_or_else(|| Self::in_directory(directory.into()).map(Arc::new), Ok);
        }
        let Some(place) = place.strip_prefix("s3://").filter(|rest| !rest.contains('@')) else {
            fail!(Usage, "that is no place for content"; "give s3://BUCKET/PREFIX, or the whole path of a directory that every member has")
        };
        let settings = credentials.find(aws::settings)?;
        let settings = settings.ok_or_else(|| unreachable("AWS_ACCESS_KEY_ID is not set, and ~/.aws has no keys"))?;
        match known
            .filter(|known| known.opened.as_ref().is_some_and(|(with, at)| *with == settings && at.elapsed() < FRESH))
        {
            Some(known) => Ok(known),
            None => {
                let store = bucket_at(place, settings.clone())?;
                Ok(Arc::new(Self { store, directory: None, opened: Some((settings, Instant::now())) }))
            }
        }
    }

    fn in_directory(top: PathBuf) -> Result<Self> {
        let files = LocalFileSystem::new_with_prefix(&top).map_err(|error| unreachable(&causes(&error)))?;
        // A reader may not, and a writer hears of what is wrong when it writes.
        lay_out(&top).ok();
        Ok(Self { store: Box::new(files.with_fsync(true)), directory: Some(top), opened: None })
    }

    /// Finds out, before a database is set up on it, whether it takes objects.
    pub fn set_up(&self) -> Result<()> {
        self.put(vec![("format".into(), "cadfs content format 1\n".into())], 0)
    }

    pub fn put(&self, objects: Vec<(String, Vec<u8>)>, bytes: usize) -> Result<()> {
        let upload = async |(name, bytes): (String, Vec<u8>)| {
            self.store.put(&name.as_str().into(), bytes.into()).await.map(|_| name)
        };
        for name in each(objects, bytes, upload)? {
            let shared = self.directory.as_ref().map_or(Ok(()), |top| share(top, &top.join(&name)));
            shared.map_err(|error| unreachable(&format!("{name}: {error}")))?;
        }
        Ok(())
    }

    pub fn get(&self, names: Vec<String>, bytes: usize) -> Result<Vec<Vec<u8>>> {
        each(names, bytes, async |name| Ok(self.store.get(&ObjectName::from(name)).await?.bytes().await?.into()))
    }

    /// The names of the objects that start in these ways. Each way has its directory in it.
    pub fn starting_with(&self, stems: Vec<String>) -> Result<Vec<String>> {
        let is_sorted = self.directory.is_none();
        let list = async |stem: String| {
            let dir = ObjectName::from(stem.split('/').next().unwrap_or_default());
            let later = self
                .store
                .list_with_offset(Some(&dir), &stem.as_str().into())
                .map_ok(|found| String::from(found.location));
            let near = later.try_take_while(|name| std::future::ready(Ok(!is_sorted || name.starts_with(&stem))));
            near.try_filter(|name| std::future::ready(name.starts_with(&stem))).try_collect::<Vec<_>>().await
        };
        let bytes = 200_000 * stems.len();
        Ok(each(stems, bytes, list)?.concat())
    }

    /// One that is not there is no failure.
    pub fn remove(&self, names: Vec<String>) -> Result<()> {
        let remove = async |name| match self.store.delete(&ObjectName::from(name)).await {
            Err(object_store::Error::NotFound { .. }) => Ok(()),
            other => other,
        };
        let bytes = 5000 * names.len();
        each(names, bytes, remove).map(drop)
    }
}
