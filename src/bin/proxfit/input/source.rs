//! An open data file of any format, and the matrices that come out of it.

use std::fs::File;
use std::io::{BufRead, BufReader, Cursor, Read};
use std::path::Path;

use encoding_rs_io::DecodeReaderBytes;
use flate2::bufread::MultiGzDecoder;
use proxfit::Matrix;
use proxfit::ndarray::{Array2, Axis};

use super::libsvm::{self, Libsvm};
use super::sparse::{self, Sparse};
use super::{Csv, Names, npy, npz};
use crate::failure::{Result, require};

/// The bytes at the start of a file that its format is told by.
const HEAD: u64 = 1 << 16;

pub enum Source {
    Csv(Box<Csv>),
    Array(Values),
    Libsvm(Libsvm),
}

pub enum Values {
    Single(Array2<f32>),
    Double(Array2<f64>),
    Sparse(Sparse),
}

/// The columns of a file, by what they are for.
pub struct Columns {
    pub features: Values,
    pub others: Array2<f64>,
    /// A number for each distinct value of the column of labels.
    pub labels: Option<Vec<usize>>,
}

/// Opens a file, unpacking gzip and following a byte-order mark. The first `fill_buf` gives its head.
pub fn open_text(path: &Path) -> Result<Box<dyn BufRead>> {
    let with_head = |mut reader: Box<dyn BufRead>| -> Result<Box<dyn BufRead>> {
        let mut head = Vec::new();
        reader.by_ref().take(HEAD).read_to_end(&mut head)?;
        let head = head.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&head).to_vec();
        Ok(Box::new(Cursor::new(head).chain(reader)))
    };
    let mut reader = with_head(Box::new(BufReader::new(File::open(path)?)))?;
    if reader.fill_buf()?.starts_with(b"\x1f\x8b") {
        reader = with_head(Box::new(BufReader::new(MultiGzDecoder::new(reader))))?;
    }
    if matches!(reader.fill_buf()?, [0xff, 0xfe, ..] | [0xfe, 0xff, ..]) {
        reader = with_head(Box::new(BufReader::new(DecodeReaderBytes::new(reader))))?;
    }
    Ok(reader)
}

impl Source {
    /// `shape` is what a model expects of a libsvm file.
    pub fn open(path: &Path, shape: Option<libsvm::Shape>) -> Result<Self> {
        let mut reader = open_text(path)?;
        let head = reader.fill_buf()?;
        Ok(if head.starts_with(npy::MAGIC) {
            Self::Array(npy::read_matrix(reader)?)
        } else if head.starts_with(b"PK\x03\x04") {
            Self::Array(Values::Sparse(npz::read(File::open(path)?)?))
        } else if libsvm::recognises(path, head) {
            Self::Libsvm(libsvm::read(reader, shape)?)
        } else {
            Self::Csv(Box::new(Csv::new(reader)?))
        })
    }

    pub fn names(&self) -> Names {
        match self {
            Self::Csv(csv) => Names::Given(csv.header.clone()),
            Self::Array(values) => Names::Numbered(values.matrix().columns()),
            Self::Libsvm(file) => Names::Numbered(file.x.cols()),
        }
    }

    pub fn read(
        self,
        features: &[usize],
        others: &[usize],
        labels: Option<usize>,
    ) -> Result<Columns> {
        let values = match self {
            Self::Csv(csv) => return csv.read(features, others, labels),
            Self::Array(values) => values,
            Self::Libsvm(file) => Values::Sparse(file.x),
        };
        let labels = labels.map(|column| number_labels(values.dense(&[column]))).transpose()?;
        Ok(Columns { others: values.dense(others), labels, features: values.select(features) })
    }
}

/// Gives each distinct value a number, in the order that they first appear.
pub fn number_labels(values: impl IntoIterator<Item = f64>) -> Result<Vec<usize>> {
    let mut known = std::collections::HashMap::new();
    let number = |(row, value): (usize, f64)| {
        require!(value.is_finite(), "the fold of row {row} (counting from 0) is {value}");
        let next = known.len();
        Ok(*known.entry((value + 0.0).to_bits()).or_insert(next))
    };
    values.into_iter().enumerate().map(number).collect()
}

impl Values {
    pub fn matrix(&self) -> Matrix<'_> {
        match self {
            Self::Single(values) => values.into(),
            Self::Double(values) => values.into(),
            Self::Sparse(values) => values.into(),
        }
    }

    pub fn dense(&self, columns: &[usize]) -> Array2<f64> {
        match self {
            _ if columns.is_empty() => Array2::zeros((self.matrix().rows(), 0)),
            Self::Single(values) => values.select(Axis(1), columns).mapv(f64::from),
            Self::Double(values) => values.select(Axis(1), columns),
            Self::Sparse(values) => sparse::select(values, columns).to_dense(),
        }
    }

    fn select(self, columns: &[usize]) -> Self {
        match self {
            all if columns.iter().copied().eq(0..all.matrix().columns()) => all,
            Self::Single(values) => Self::Single(values.select(Axis(1), columns)),
            Self::Double(values) => Self::Double(values.select(Axis(1), columns)),
            Self::Sparse(values) => Self::Sparse(sparse::select(&values, columns)),
        }
    }
}
