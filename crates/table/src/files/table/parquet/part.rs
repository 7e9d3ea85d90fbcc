//! One Parquet file, which may be a part of a table.

use std::fs::File;
use std::sync::Arc;

use parquet::basic::{ConvertedType, LogicalType, Type as PhysicalType};
use parquet::column::page::{Page, PageReader};
use parquet::errors::ParquetError;
use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader};
use parquet::file::serialized_reader::SerializedPageReader;
use parquet::schema::types::ColumnDescriptor;

use super::column::Column;
use super::types::{Type, Types};
use crate::bad_input;
use crate::cell::Cell;
use crate::failure::{Failure, Result, contain};
use crate::files::table::layout::Declared;
use crate::levels::spelling;
use crate::limits::{MOST_LEVELS, check_columns, check_unpacked};
use crate::number::Decimal;

pub struct Part {
    file: Arc<File>,
    pub metadata: ParquetMetaData,
    pub leaves: Vec<Leaf>,
    pub types: Types,
}

/// A column as it is stored.
#[derive(Clone)]
pub struct Leaf {
    pub name: String,
    pub declared: Declared,
    pub is_index: bool,
    pub period: Option<String>,
    own_type: Option<Type>,
}

impl From<ParquetError> for Failure {
    fn from(error: ParquetError) -> Self {
        bad_input!("the file is damaged or cannot be read: {error}")
    }
}

impl Leaf {
    fn of(leaf: &ColumnDescriptor, types: &Types) -> Self {
        let (path, is_list) = (leaf.path().string(), leaf.max_rep_level() > 0);
        let own_type = types.of_columns.get(&path).copied();
        let declared = match (own_type, leaf.converted_type()) {
            _ if is_list => Declared::Lists,
            (Some(Type::Categorical { .. }), _) | (_, ConvertedType::ENUM) => Declared::Levels,
            (Some(Type::Duration { per_second }), _) => Declared::Duration(per_second),
            (_, ConvertedType::INTERVAL) => Declared::Duration(1.0),
            (_, converted)
                if converted == ConvertedType::UTF8
                    || leaf.logical_type_ref() == Some(&LogicalType::String) =>
            {
                Declared::Text
            }
            _ => Declared::Nothing,
        };
        let name = if is_list { &leaf.path().parts()[0] } else { &path };
        let name = Cell::Text(name.trim().as_bytes()).text().into_owned();
        let period = types.periods.get(&path).cloned();
        Self { name, declared, period, is_index: types.index.contains(&path), own_type }
    }
}

impl Part {
    pub fn open(file: File) -> Result<Self> {
        let metadata = contain(|| Ok(ParquetMetaDataReader::new().parse_and_finish(&file)?))?;
        let columns = metadata.file_metadata().schema_descr().columns();
        check_columns(columns.len())?;
        // Runs of one value take no room at all, so each cell counts as at least a byte.
        let claims = metadata.row_groups().iter().map(|group| {
            let cells = group.num_rows().saturating_mul(columns.len() as i64);
            cells.max(group.total_byte_size()).unsigned_abs()
        });
        check_unpacked(file.metadata()?.len(), claims.fold(0, u64::saturating_add))?;
        let types = contain(|| Ok(Types::of(metadata.file_metadata()))).unwrap_or_default();
        let leaves = columns.iter().map(|leaf| Leaf::of(leaf, &types)).collect();
        Ok(Self { file: Arc::new(file), metadata, leaves, types })
    }

    pub fn rows(&self, group: usize) -> Result<usize> {
        let rows = self.metadata.row_group(group).num_rows();
        rows.try_into().map_err(|_| bad_input!("a row group claims {rows} rows"))
    }

    pub fn column(&self, group: usize, leaf: usize) -> Result<Column> {
        let descriptor = self.metadata.row_group(group).column(leaf).column_descr_ptr();
        Column::new(descriptor, Box::new(self.pages(group, leaf)?), self.leaves[leaf].own_type)
    }

    /// The categories of a categorical of text, which its writer puts in the dictionary page in their order. Whatever
    /// is wrong with that page shows when the column is read.
    pub fn categories(&self, leaf: usize) -> Option<Vec<String>> {
        let chunk = self.metadata.row_groups().first()?.columns().get(leaf)?;
        let is_listed = self.leaves[leaf].own_type == Some(Type::Categorical { is_listed: true });
        if !is_listed || chunk.column_type() != PhysicalType::BYTE_ARRAY {
            return None;
        }
        let page = contain(|| Ok(self.pages(0, leaf)?.get_next_page()?)).ok()??;
        let Page::DictionaryPage { buf, .. } = page else { return None };
        let (mut rest, mut categories) = (&buf[..], Vec::new());
        while let Some((length, after)) =
            rest.split_first_chunk().filter(|_| categories.len() <= MOST_LEVELS)
        {
            let (text, later) = after.split_at_checked(u32::from_le_bytes(*length) as usize)?;
            categories.push(spelling(Cell::Text(text.trim_ascii()), Decimal::Point).into_owned());
            rest = later;
        }
        (categories.len() <= MOST_LEVELS).then_some(categories)
    }

    fn pages(&self, group: usize, leaf: usize) -> Result<SerializedPageReader<File>> {
        let mut chunk = self.metadata.row_group(group).column(leaf).clone();
        // Some writers give 0 for no offset. Their dictionary, if there is one, is the first of the data pages.
        if chunk.dictionary_page_offset() == Some(0) {
            chunk = chunk.into_builder().set_dictionary_page_offset(None).build()?;
        }
        Ok(SerializedPageReader::new(self.file.clone(), &chunk, self.rows(group)?, None)?)
    }
}
