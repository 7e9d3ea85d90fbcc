//! The types that Arrow, pandas and Polars keep in a file's metadata, since Parquet has none for them.

use std::collections::HashMap;

use base64::prelude::{BASE64_STANDARD, Engine};
use parquet::file::metadata::FileMetaData;
use polars_arrow_format::ipc::planus::ReadAsRoot;
use polars_arrow_format::ipc::{FieldRef, MessageHeaderRef, MessageRef, TimeUnit, TypeRef};
use serde_json::Value;

#[derive(Clone, Copy, PartialEq)]
pub enum Type {
    /// A Polars `Categorical` has no order of its own, unlike an `Enum`, a factor or a categorical of pandas.
    Categorical {
        is_listed: bool,
    },
    Duration {
        per_second: f64,
    },
    Integer128 {
        is_signed: bool,
    },
}

/// By the names of the columns. Metadata that cannot be read says nothing.
#[derive(Default)]
pub struct Types {
    pub of_columns: HashMap<String, Type>,
    /// The length of each column of periods, such as `M`.
    pub periods: HashMap<String, String>,
    pub index: Vec<String>,
}

impl Types {
    pub fn of(metadata: &FileMetaData) -> Self {
        let value = |key: &str| {
            metadata.key_value_metadata()?.iter().find(|pair| pair.key == key)?.value.as_deref()
        };
        let mut types = Self {
            of_columns: value("ARROW:schema").and_then(of_arrow).unwrap_or_default(),
            ..Self::default()
        };
        if let Some(pandas) =
            value("pandas").and_then(|text| serde_json::from_str::<Value>(text).ok())
        {
            let list = |key: &str| pandas[key].as_array().into_iter().flatten();
            types.index =
                list("index_columns").filter_map(Value::as_str).map(String::from).collect();
            for column in list("columns") {
                let Some(name) = column["field_name"].as_str().or(column["name"].as_str()) else {
                    continue;
                };
                let period = column["numpy_type"]
                    .as_str()
                    .and_then(|own| own.strip_prefix("period[")?.strip_suffix(']'));
                types.periods.extend(period.map(|period| (name.into(), period.into())));
                if column["pandas_type"] == "categorical" {
                    types.of_columns.insert(name.into(), Type::Categorical { is_listed: true });
                }
            }
        }
        types
    }
}

fn of_arrow(text: &str) -> Option<HashMap<String, Type>> {
    let bytes = BASE64_STANDARD.decode(text).ok()?;
    // A message follows its length, and in all but the oldest files four bytes of ones.
    let message = bytes.strip_prefix(&[0xff; 4]).unwrap_or(&bytes).get(4..)?;
    let MessageHeaderRef::Schema(schema) =
        MessageRef::read_as_root(message).ok()?.header().ok()??
    else {
        return None;
    };
    let (mut types, mut fields) = (HashMap::new(), Vec::new());
    fields.extend(schema.fields().ok()??.iter().flatten().map(|field| (String::new(), field)));
    // Every field takes a few bytes, so more visits than bytes would be a damaged file's circle.
    for _ in 0..bytes.len() {
        let Some((parent, field)) = fields.pop() else { break };
        let Ok(Some(name)) = field.name() else { continue };
        let path = parent + name;
        if matches!(field.type_(), Ok(Some(TypeRef::Struct(_)))) && path.len() <= bytes.len() {
            let children = field.children().ok().flatten().into_iter().flatten().flatten();
            fields.extend(
                children
                    .take(bytes.len().saturating_sub(fields.len()))
                    .map(|child| (format!("{path}."), child)),
            );
        }
        types.extend(of_field(field).map(|own| (path, own)));
    }
    Some(types)
}

fn of_field(field: FieldRef) -> Option<Type> {
    Some(match field.type_().ok()?? {
        _ if field.dictionary().ok()?.is_some() => {
            let mut keys = field
                .custom_metadata()
                .ok()?
                .into_iter()
                .flatten()
                .filter_map(|pair| pair.ok()?.key().ok()?);
            Type::Categorical { is_listed: !keys.any(|key| key.starts_with("_PL_CATEGORICAL")) }
        }
        TypeRef::Duration(duration) => Type::Duration {
            per_second: match duration.unit().ok()? {
                TimeUnit::Second => 1.0,
                TimeUnit::Millisecond => 1e3,
                TimeUnit::Microsecond => 1e6,
                TimeUnit::Nanosecond => 1e9,
            },
        },
        TypeRef::Int(integer) if integer.bit_width().ok()? == 128 => {
            Type::Integer128 { is_signed: integer.is_signed().ok()? }
        }
        _ => return None,
    })
}
