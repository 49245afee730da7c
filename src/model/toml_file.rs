//! A TOML file as a flat list of fields that know their lines, and changing one field while the rest stays as typed.

use toml_edit::{Document, DocumentMut, Item, Table, TableLike, Value};

use crate::text;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    One,
    List,
    Table,
}

#[derive(Clone, Debug)]
pub struct Field {
    pub keys: Vec<String>,
    pub line: usize,
    pub shape: Shape,
    /// Each value as text.
    pub items: Vec<String>,
}

impl Field {
    pub fn text(&self) -> String {
        self.items.join(", ")
    }

    pub fn fault(&self, cause: impl std::fmt::Display) -> String {
        format!("line {}: `{}`: {cause}", self.line, text::excerpt(self.keys.join(".").as_bytes()))
    }
}

struct Source {
    text: String,
    line_starts: Vec<usize>,
}

impl Source {
    fn parse(file: &[u8]) -> Result<(Self, Document<String>), String> {
        let text = text::typed(file);
        let source = Self { line_starts: text.match_indices('\n').map(|(at, _)| at + 1).collect(), text };
        match Document::parse(source.text.clone()) {
            Ok(document) => Ok((source, document)),
            Err(_) if source.text.contains('\0') => Err(format!("line 1: {}", text::NOT_TEXT)),
            Err(error) => Err(format!("line {}: {}", source.line(error.span()), error.message().replace('\n', "; "))),
        }
    }

    fn line(&self, span: Option<std::ops::Range<usize>>) -> usize {
        1 + span.map_or(0, |span| self.line_starts.partition_point(|start| *start <= span.start))
    }

    fn scalar(&self, value: &Value) -> Option<String> {
        match value {
            Value::String(text) => Some(text.value().clone()),
            Value::Integer(number) => Some(number.value().to_string()),
            Value::Array(_) | Value::InlineTable(_) => None,
            _ => Some(self.text.get(value.span()?)?.replace('_', "")),
        }
    }

    fn flatten(&self, table: &dyn TableLike, above: &[String], fields: &mut Vec<Field>) -> Result<(), String> {
        for (name, item) in table.iter() {
            let line = self.line(table.key(name).and_then(|key| key.span()).or(item.span()));
            let keys = [above, &[name.to_owned()]].concat();
            let (shape, items) = match item {
                _ if item.is_table_like() => (Shape::Table, Some(Vec::new())),
                Item::Value(Value::Array(list)) => (Shape::List, list.iter().map(|item| self.scalar(item)).collect()),
                _ => (Shape::One, item.as_value().and_then(|value| self.scalar(value)).map(|one| vec![one])),
            };
            let field = Field { keys: keys.clone(), line, shape, items: items.clone().unwrap_or_default() };
            if items.is_none() {
                return Err(field.fault("a list may hold only text, numbers, dates and booleans"));
            }
            fields.push(field);
            item.as_table_like().map_or(Ok(()), |inner| self.flatten(inner, &keys, fields))?;
        }
        Ok(())
    }
}

/// Each table comes before what is in it. A fault starts with its line.
pub fn fields(file: &[u8]) -> Result<Vec<Field>, String> {
    let (source, document) = Source::parse(file)?;
    let mut fields = Vec::new();
    source.flatten(document.as_table(), &[], &mut fields).map(|()| fields)
}

/// A number or a boolean if that reads back as the same text, and otherwise a string.
fn literal(text: &str) -> Value {
    let reads_back = |value: &Value| match value {
        Value::Integer(number) => number.value().to_string() == text,
        Value::Float(_) | Value::Boolean(_) => !text.contains(['_', ' ', '\t', '#']),
        _ => false,
    };
    text.parse().ok().filter(reads_back).unwrap_or_else(|| text.into())
}

/// The file with the field `name` set, or without it. A dot in the name leads into a table.
pub fn with_field(file: &[u8], name: &str, value: Option<&str>) -> Result<Vec<u8>, String> {
    let known = fields(file)?.into_iter().find(|field| field.keys.join(".") == name);
    let keys = known.map_or_else(|| name.split('.').map(str::to_owned).collect(), |field| field.keys);
    let mut document: DocumentMut = Source::parse(file)?.1.into_mut();
    let mut table: &mut dyn TableLike = document.as_table_mut();
    let Some((last, above)) = keys.split_last() else { return Err("the name is empty".into()) };
    for key in above {
        let mut new = Table::new();
        new.set_implicit(true);
        let inner = table.entry(key).or_insert(Item::Table(new)).as_table_like_mut();
        table = inner.ok_or_else(|| format!("`{key}` is one value, so it has no parts"))?;
    }
    match (table.get_mut(last), value.map(literal)) {
        (Some(old), Some(_)) if old.is_table_like() => {
            return Err(format!("`{name}` is a table; name one of its parts"));
        }
        (Some(Item::Value(old)), Some(mut new)) => {
            *new.decor_mut() = old.decor().clone();
            *old = new;
        }
        (_, Some(new)) => drop(table.insert(last, Item::Value(new))),
        (_, None) => drop(table.remove(last)),
    }
    Ok(text::saved_like(&document.to_string(), file))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_text_reads_back_and_the_rest_of_the_file_stays() {
        let file = b"\xef\xbb\xbf# limits\r\narea = 1 # mm\r\n";
        assert_eq!(with_field(file, "area", Some("2.50")).unwrap(), b"\xef\xbb\xbf# limits\r\narea = 2.50 # mm\r\n");
        for value in
            ["007", "1_0", "0x1f", "+1", "1.0 # x", "true", "a\"\n[b]\r\nc = 'd'", "", " 2", "2026-12-18", "\0"]
        {
            let read = fields(&with_field(file, "ports.x", Some(value)).unwrap()).unwrap();
            let texts: Vec<_> = read.iter().filter(|field| field.shape == Shape::One).map(Field::text).collect();
            assert_eq!(texts, ["1", value]);
        }
    }
}
