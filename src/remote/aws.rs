//! S3's settings, from the variables and the files in `~/.aws` that Amazon's own tools read.

use std::collections::BTreeMap;
use std::process::{Command, Stdio};

use super::credentials::AWS_SOURCES;
use super::credentials::{Environment, file_named};
use super::ini;
use crate::error::{Result, fail};
use crate::text;

/// Each key by its variable, and by its name in what a `credential_process` prints.
const KEYS: [(&str, &str); 3] = [
    ("AWS_ACCESS_KEY_ID", "AccessKeyId"),
    ("AWS_SECRET_ACCESS_KEY", "SecretAccessKey"),
    ("AWS_SESSION_TOKEN", "SessionToken"),
];
/// The ways of logging in that only Amazon's own program has.
const UNSUPPORTED: [&str; 4] = ["role_arn", "sso_session", "sso_start_url", "login_session"];
/// Among the settings, the command that prints the keys.
const PROCESS: &str = "credential_process";

type Profile = BTreeMap<String, String>;

fn profile(environment: &Environment, name: &str) -> Result<Option<Profile>> {
    let config = file_named(environment, "AWS_CONFIG_FILE", ".aws/config");
    let places = [
        (config.clone().filter(|_| name == "default"), name.to_owned()),
        (config, format!("profile {name}")),
        (file_named(environment, "AWS_SHARED_CREDENTIALS_FILE", ".aws/credentials"), name.to_owned()),
    ];
    let mut found = None::<Profile>;
    for (file, heading) in places {
        if let Some(lines) = file.map_or(Ok(None), |file| ini::section(&file, &heading))? {
            found.get_or_insert_default().extend(lines.into_iter().map(|line| (line.name, line.value)));
        }
    }
    Ok(found)
}

/// The `AWS_*` variables, completed from the profile. `None` if neither says who is logging in.
pub fn settings(environment: &Environment) -> Result<Option<Environment>> {
    let mut settings = environment.clone();
    settings.retain(|name, value| name.starts_with("AWS_") && !value.is_empty());
    let has_own_keys = AWS_SOURCES.iter().any(|name| settings.contains_key(*name));
    let chosen = settings.get("AWS_PROFILE").or(settings.get("AWS_DEFAULT_PROFILE")).cloned();
    let name = chosen.as_deref().unwrap_or("default");
    let profile = match profile(environment, name)? {
        None if chosen.is_some() && !has_own_keys => {
            fail!(Invalid, "there is no AWS profile named {name:?}"; "check AWS_PROFILE against ~/.aws/config and ~/.aws/credentials")
        }
        found => found.unwrap_or_default(),
    };
    for (setting, variables) in [
        ("region", ["AWS_REGION", "AWS_DEFAULT_REGION"]),
        ("endpoint_url", ["AWS_ENDPOINT_URL", "AWS_ENDPOINT"]),
        ("ca_bundle", ["AWS_CA_BUNDLE"; 2]),
    ] {
        if !variables.iter().any(|variable| settings.contains_key(*variable)) {
            settings.extend(profile.get(setting).map(|value| (variables[0].into(), value.clone())));
        }
    }
    if let Some(own) = settings.remove("AWS_ENDPOINT_URL_S3") {
        settings.remove("AWS_ENDPOINT");
        settings.insert("AWS_ENDPOINT_URL".into(), own);
    }
    if has_own_keys {
        return Ok(Some(settings));
    }
    if let Some(setting) = UNSUPPORTED.iter().find(|setting| profile.contains_key(**setting)) {
        fail!(
            Unsupported, "the AWS profile {name:?} uses `{setting}`, which cadfs does not honour";
            "make another profile with `credential_process = aws configure export-credentials --profile {name}`"
        );
    }
    // The keys all come from one place.
    for (variable, _) in KEYS {
        settings.remove(variable);
        settings.extend(profile.get(&variable.to_ascii_lowercase()).map(|value| (variable.into(), value.clone())));
    }
    if !settings.contains_key(KEYS[0].0) {
        let Some(command) = profile.get(PROCESS) else { return Ok(None) };
        settings.insert(PROCESS.into(), command.clone());
    }
    Ok(Some(settings))
}

/// Adds the keys that the profile's `credential_process` prints, if it has one. It is given a minute.
pub fn with_keys(mut settings: Environment) -> Result<Environment> {
    let Some(command) = settings.remove(PROCESS) else { return Ok(settings) };
    let output = Command::new("timeout").args(["60", "/bin/sh", "-c", &command]).stdin(Stdio::null()).output()?;
    let printed = serde_json::from_slice::<serde_json::Value>(&output.stdout).unwrap_or_default();
    settings.extend(
        KEYS.iter().filter_map(|(variable, field)| Some(((*variable).into(), printed[field].as_str()?.into()))),
    );
    if !output.status.success() || !settings.contains_key(KEYS[0].0) {
        let said = text::excerpt(output.stderr.trim_ascii());
        fail!(Offline, "the AWS profile's {PROCESS} gave no keys: {said}"; "run it yourself, and log in again if it asks");
    }
    Ok(settings)
}
