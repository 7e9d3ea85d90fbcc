//! An open file of any format. The format is told by the contents, not by the name.

use std::fs::File;
use std::io::{BufReader, Seek};
use std::path::Path;

use zip::ZipArchive;

use super::libsvm::{ExpectedShape, Libsvm, is_libsvm, read_libsvm};
use super::npy::{Array, NPY_MAGIC};
use super::npz::read_npz;
use super::open::Input;
use super::options::Options;
use super::table::Table;
use crate::failure::Result;
use crate::limits::check_unpacked;
use crate::names::Names;
use crate::values::SparseMatrix;
use crate::{bad_input, require};

/// How files start that people bring by mistake, and what they are.
const UNREAD: [(&[u8], &str); 10] = [
    (b"\xd0\xcf\x11\xe0", "an .xls or a locked workbook; save it as .xlsx, with no password"),
    (b"%PDF-", "a PDF; save the table as CSV"),
    (b"ARROW1\0", "an Arrow or Feather file; save it as Parquet"),
    (b"\x89HDF", "an HDF5 file; save the table as Parquet or .npy"),
    (b"\x28\xb5\x2f\xfd", "packed by zstd; pipe it in, as in `zstdcat FILE | proxfit fit -`"),
    (b"\xfd7zXZ", "packed by xz; pipe it in, as in `xzcat FILE | proxfit fit -`"),
    (b"BZh91AY", "packed by bzip2; pipe it in, as in `bzcat FILE | proxfit fit -`"),
    (b"\xff\xfe\0\0", "in UTF-32; save it in UTF-8"),
    (b"{\"", "JSON; save the table as CSV"),
    (b"[{\"", "JSON; save the table as CSV"),
];

pub enum Source {
    Table(Box<Table>),
    /// Its values have yet to be read.
    Array(Array),
    Sparse(SparseMatrix),
    Libsvm(Libsvm),
}

impl Source {
    /// `shape` is what a model expects of a libsvm file.
    pub fn open(path: &Path, options: &Options, shape: Option<ExpectedShape>) -> Result<Self> {
        if path.is_dir() {
            return Ok(Self::Table(Table::parquet_folder(path, options)?.into()));
        }
        let input = Input::open(path, options.progress)?;
        let head = input.head();
        if let Some((_, what)) = UNREAD.iter().find(|(start, _)| head.starts_with(start)) {
            return Err(bad_input!("this is {what}"));
        }
        if head.starts_with(b"PK\x03\x04") {
            return Self::archive(input.into_file()?, options);
        }
        require!(options.sheet.is_none(), "--sheet is for workbooks, and this is none");
        if head.starts_with(NPY_MAGIC) {
            return Ok(Self::Array(Array::new(input.into_reader())?));
        }
        // A header may start with these letters too, but has no zero byte after it.
        if head.starts_with(b"PAR1") && head.contains(&0) {
            return Ok(Self::Table(Table::parquet(input.into_file()?, options)?.into()));
        }
        let text = input.into_text(options.encoding, options.fitted_encoding)?;
        Ok(if options.delimiter.is_none() && is_libsvm(path, text.head()) {
            Self::Libsvm(read_libsvm(text.into_reader(), shape, options.names.as_ref())?)
        } else {
            Self::Table(Table::text(text.into_reader(), options)?.into())
        })
    }

    fn archive(mut file: File, options: &Options) -> Result<Self> {
        let mut archive = ZipArchive::new(BufReader::new(file.try_clone()?))?;
        let mut unpacked = 0_u64;
        for member in 0..archive.len() {
            unpacked = unpacked.saturating_add(archive.by_index_raw(member)?.size());
        }
        check_unpacked(file.metadata()?.len(), unpacked)?;
        let has = |name: &str| archive.index_for_name(name).is_some();
        if has("format.npy") {
            return Ok(Self::Sparse(read_npz(archive)?));
        }
        require!(
            has("[Content_Types].xml") && !has("xl/workbook.bin"),
            "this archive is neither an .xlsx workbook nor a matrix from scipy.sparse.save_npz; \
             save a table as .xlsx or CSV, and a dense array as .npy"
        );
        file.rewind()?;
        Ok(Self::Table(Table::xlsx(file, options)?.into()))
    }

    /// A file that has to be a table.
    pub fn table(path: &Path, options: &Options) -> Result<Table> {
        match Self::open(path, options, None)? {
            Self::Table(table) => match &table.doubt {
                Some(doubt) => Err(bad_input!("{}", doubt.text)),
                None => Ok(*table),
            },
            Self::Array(array) => Ok(array.load()?.into_table(options)?),
            _ => Err(bad_input!("this is a sparse matrix, where a table is needed")),
        }
    }

    pub fn names(&self, options: &Options) -> Result<Names> {
        let columns = match self {
            Self::Table(table) => return Ok(table.names().clone()),
            Self::Array(array) => array.shape.1,
            Self::Sparse(x) | Self::Libsvm(Libsvm { x, .. }) => x.cols(),
        };
        options.names.as_ref().map_or(Ok(Names::Numbered(columns)), |own| own.of_columns(columns))
    }
}
