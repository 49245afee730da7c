//! A command's result: one typed value, from which both the text and the JSON come.

use std::fmt::Display;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Kind, Result};

pub trait Answer: Serialize {
    fn write(&self, text: &mut Text);

    /// The answer is printed, and the command fails all the same.
    fn failure(&self) -> Option<Error> {
        None
    }
}

/// Whatever can be shown on a line is an answer.
impl<T: Serialize + Display> Answer for T {
    fn write(&self, text: &mut Text) {
        text.line(self);
    }
}

/// What a person reads. It need not be UTF-8, since it may quote a file.
#[derive(Default)]
pub struct Text(Vec<u8>);

impl Text {
    pub fn line(&mut self, line: impl Display) {
        self.0.extend(format!("{line}\n").bytes());
    }

    pub fn lines(&mut self, lines: impl IntoIterator<Item: Display>) {
        lines.into_iter().for_each(|line| self.line(line));
    }

    pub fn indented(&mut self, lines: impl IntoIterator<Item: Display>) {
        lines.into_iter().for_each(|line| self.line(format_args!("  {line}")));
    }

    /// Nothing, if there are no lines.
    pub fn section(&mut self, heading: &str, lines: &[impl Display]) {
        if !lines.is_empty() {
            self.line(format_args!("{heading}:"));
            self.indented(lines);
        }
    }

    pub fn bytes(&mut self, bytes: &[u8]) {
        self.0.extend(bytes);
    }

    pub fn into_bytes(self) -> Vec<u8> {
        self.0
    }
}

/// An answer as it is printed.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Output {
    #[serde(with = "serde_bytes")]
    pub text: Vec<u8>,
    /// The command has an answer to print, and fails all the same.
    pub failure: Option<Error>,
}

impl Output {
    pub fn of(answer: &impl Answer, as_json: bool) -> Result<Self> {
        let mut text = Text::default();
        match as_json {
            true => text.line(format_args!("{:#}", json_of(answer)?)),
            false => answer.write(&mut text),
        }
        Ok(Self { text: text.into_bytes(), failure: answer.failure() })
    }
}

/// Its fields come in the order of their names.
pub fn json_of(answer: &impl Serialize) -> Result<serde_json::Value> {
    serde_json::to_value(answer).map_err(|error| Error::new(Kind::Io, format!("cannot write JSON: {error}")))
}

/// An array in JSON.
#[derive(Serialize)]
#[serde(transparent)]
pub struct List<T> {
    items: Vec<T>,
    #[serde(skip)]
    if_empty: Option<String>,
    #[serde(skip)]
    remarks: Vec<String>,
}

impl<T> List<T> {
    pub fn of(items: impl IntoIterator<Item = T>) -> Self {
        Self { items: items.into_iter().collect(), if_empty: None, remarks: Vec::new() }
    }

    /// The text for a list that has no items.
    #[must_use]
    pub fn or_say(self, line: impl Into<String>) -> Self {
        Self { if_empty: Some(line.into()), ..self }
    }

    /// Lines to follow the items, if there are any.
    #[must_use]
    pub fn remarking(self, remarks: Vec<String>) -> Self {
        Self { remarks, ..self }
    }
}

impl<T: Answer> Answer for List<T> {
    fn write(&self, text: &mut Text) {
        self.items.iter().for_each(|item| item.write(text));
        text.lines(self.if_empty.iter().filter(|_| self.items.is_empty()));
        text.lines(self.remarks.iter().filter(|_| !self.items.is_empty()));
    }
}

/// For a command that has two kinds of answer.
#[derive(Serialize)]
#[serde(untagged)]
pub enum Either<A, B> {
    Left(A),
    Right(B),
}

impl<A: Answer, B: Answer> Answer for Either<A, B> {
    fn write(&self, text: &mut Text) {
        match self {
            Self::Left(answer) => answer.write(text),
            Self::Right(answer) => answer.write(text),
        }
    }

    fn failure(&self) -> Option<Error> {
        match self {
            Self::Left(answer) => answer.failure(),
            Self::Right(answer) => answer.failure(),
        }
    }
}

/// The answer of a command that may have been a dry run.
#[derive(Serialize)]
#[serde(transparent)]
pub struct Rehearsable<A> {
    pub answer: A,
    #[serde(skip)]
    pub was_dry_run: bool,
}

impl<A: Answer> Answer for Rehearsable<A> {
    fn write(&self, text: &mut Text) {
        self.answer.write(text);
        text.lines(self.was_dry_run.then_some("That was a dry run: nothing has changed."));
    }
}

/// Something that a command has acted on. The sentence is for people, and programs get the thing.
#[derive(Serialize)]
#[serde(transparent)]
pub struct Done<T> {
    subject: T,
    #[serde(skip)]
    sentence: String,
}

impl<T: Display> Done<T> {
    /// The verb, and then the subject.
    pub fn verb(verb: &str, subject: T) -> Self {
        Self { sentence: format!("{verb} {subject}"), subject }
    }
}

impl<T> Done<T> {
    pub fn saying(sentence: String, subject: T) -> Self {
        Self { subject, sentence }
    }
}

impl<T: Serialize> Answer for Done<T> {
    fn write(&self, text: &mut Text) {
        text.line(&self.sentence);
    }
}
