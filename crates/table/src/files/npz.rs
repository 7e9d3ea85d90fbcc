//! Sparse matrices as `scipy.sparse.save_npz` writes them.

use std::fs::File;
use std::io::{BufReader, Read};

use zip::ZipArchive;

use super::npy::Npy;
use crate::failure::Result;
use crate::limits::check_sparse;
use crate::values::{SparseMatrix, from_entries};
use crate::{bad_input, require};

struct Archive(ZipArchive<BufReader<File>>);

pub fn read_npz(archive: ZipArchive<BufReader<File>>) -> Result<SparseMatrix> {
    let mut archive = Archive(archive);
    let format = archive.member("format", |array| array.text())?;
    require!(
        ["csr", "csc", "coo"].contains(&format.as_str()),
        "the sparse format is {format:?}; convert it with tocsr()"
    );
    let shape = archive.indices("shape", u32::MAX as usize)?;
    let &[rows, columns] = shape.as_slice() else {
        return Err(bad_input!("the matrix has the shape {shape:?}; it must have two dimensions"));
    };
    let shape = (rows as usize, columns as usize);
    let values = archive.member("data", |mut array| array.numbers())?;
    check_sparse(shape, values.len())?;
    if format == "coo" {
        let (rows, columns) = (archive.indices("row", shape.0)?, archive.indices("col", shape.1)?);
        require!(
            rows.len() == values.len() && columns.len() == values.len(),
            "row, col and data differ in length"
        );
        return Ok(from_entries(shape, rows, columns, values));
    }
    let matrix =
        archive.compressed(if format == "csr" { shape } else { (shape.1, shape.0) }, values)?;
    Ok(if format == "csr" { matrix } else { matrix.transpose_into() })
}

impl Archive {
    /// Reads a member to its end, which is where its checksum is tested.
    fn member<T>(
        &mut self,
        name: &str,
        read: impl FnOnce(Npy<&mut dyn Read>) -> Result<T>,
    ) -> Result<T> {
        let mut file = self.0.by_name(&format!("{name}.npy"))?;
        let contents = read(Npy::new(&mut file as &mut dyn Read)?)?;
        require!(file.read(&mut [0])? == 0, "the member {name} is longer than its header says");
        Ok(contents)
    }

    /// Whole numbers from 0 up to but not including `limit`.
    fn indices(&mut self, name: &str, limit: usize) -> Result<Vec<u32>> {
        let index = |(place, value): (usize, f64)| {
            let is_valid =
                value.fract() == 0.0 && (0.0..limit.min(u32::MAX as usize) as f64).contains(&value);
            require!(
                is_valid,
                "{name}[{place}] is {value}; it must be a whole number from 0 and below {limit}"
            );
            Ok(value as u32)
        };
        self.member(name, |mut array| array.numbers())?.into_iter().enumerate().map(index).collect()
    }

    /// Reads `indptr` and `indices` as those of a CSR matrix.
    fn compressed(&mut self, shape: (usize, usize), mut values: Vec<f64>) -> Result<SparseMatrix> {
        let mut indices = self.indices("indices", shape.1)?;
        let (given, wanted) = (indices.len(), values.len());
        require!(given == wanted, "there are {given} indices for {wanted} values");
        let starts = self.indices("indptr", values.len() + 1)?;
        let starts: Vec<usize> = starts.into_iter().map(|start| start as usize).collect();
        let (given, wanted) = (starts.len(), shape.0 + 1);
        require!(given == wanted, "indptr has {given} values; the shape calls for {wanted}");
        require!(starts[0] == 0 && starts.is_sorted(), "indptr must start at 0 and never fall");
        indices.truncate(starts[shape.0]);
        values.truncate(starts[shape.0]);
        let (starts, indices, values, _) =
            match SparseMatrix::try_new(shape, starts, indices, values) {
                Ok(matrix) => return Ok(matrix),
                Err(unsorted_or_repeated) => unsorted_or_repeated,
            };
        let spans = starts.windows(2).zip(0..);
        let lines = spans.flat_map(|(span, line)| std::iter::repeat_n(line, span[1] - span[0]));
        Ok(from_entries(shape, lines.collect(), indices, values))
    }
}
