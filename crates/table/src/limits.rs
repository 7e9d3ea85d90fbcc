//! How large an input may be. `docs/input.md` states each of these.

use crate::failure::{Failure, Result};
use crate::{bad_input, require};

/// Room for the most columns at 30 bytes each.
pub const LONGEST_LINE: usize = 128 << 20;

/// Of a table. The widest that people bring are genotypes, of a million or two.
pub const MOST_COLUMNS: usize = 1 << 22;

/// Of a text column: more than the United States has postal codes.
pub const MOST_LEVELS: usize = 1 << 16;

/// The largest public libsvm files have 150 million rows and 55 million features.
const MOST_SPARSE_ROWS: usize = 1 << 28;
const MOST_SPARSE_COLUMNS: usize = 1 << 26;

/// A fit takes memory for each row and feature, so a damaged index must not set their number. Past
/// this many, which covers hashed features, a sparse file needs one entry for each `SIDE_PER_ENTRY` of them.
const FREE_SIDE: usize = 1 << 24;
const SIDE_PER_ENTRY: usize = 64;

/// Nor may a few lines take gigabytes. Past a million, their number has to be in proportion to the entries.
const SMALL_SIDE: usize = 1 << 20;
const SMALL_SIDE_PER_ENTRY: usize = 1 << 14;

/// Data shrinks to a tenth or so, and mostly zeros to a few hundredths. Bombs shrink to a thousandth.
const FREE_UNPACKED: u64 = 1 << 30;
const MOST_RATIO: u64 = 500;

pub fn check_columns(columns: usize) -> Result<()> {
    require!(
        columns <= MOST_COLUMNS,
        "the table has more than {MOST_COLUMNS} columns, which is the limit"
    );
    Ok(())
}

pub fn check_sparse((rows, columns): (usize, usize), entries: usize) -> Result<()> {
    for (count, noun, most) in
        [(rows, "rows", MOST_SPARSE_ROWS), (columns, "columns", MOST_SPARSE_COLUMNS)]
    {
        let large = entries.saturating_mul(SIDE_PER_ENTRY).clamp(FREE_SIDE, most);
        let small = entries.saturating_mul(SMALL_SIDE_PER_ENTRY).max(SMALL_SIDE);
        if let Some(most) = [large, small].into_iter().find(|&most| count > most) {
            return Err(bad_input!(
                "the matrix claims {count} {noun}; with {entries} entries the limit is {most}, so renumber them without gaps"
            ));
        }
    }
    Ok(())
}

pub fn check_unpacked(packed: u64, unpacked: u64) -> Result<()> {
    require!(
        unpacked <= FREE_UNPACKED.max(packed.saturating_mul(MOST_RATIO)),
        "the file unpacks to over 1 GiB and over {MOST_RATIO} times its size, which is the limit; \
         if it is sound, save it without compression"
    );
    Ok(())
}

/// Every machine has this many bytes, so small inputs need not ask.
const SURE_MEMORY: usize = 256 << 20;

/// Refuses what could not fit even on an idle machine, since running out would end the process.
pub fn check_memory(bytes: usize, what: impl FnOnce() -> String) -> Result<()> {
    if bytes <= SURE_MEMORY || bytes as u64 <= *MEMORY {
        return Ok(());
    }
    Err(Failure::Memory(format!(
        "{} would take {:.1} GB of memory, and this process may have {:.1} GB",
        what(),
        bytes as f64 / 1e9,
        *MEMORY as f64 / 1e9
    )))
}

/// Whether `ulimit` lets the process allocate `bytes` beside what it holds. Asking touches no memory.
pub fn has_address_space(bytes: usize) -> bool {
    bytes <= SURE_MEMORY
        || process_limit() == u64::MAX
        || std::hint::black_box(&mut Vec::<u8>::new()).try_reserve_exact(bytes).is_ok()
}

/// Whether the process can allocate `bytes` more, and the machine could hold them.
pub fn has_memory(bytes: usize) -> bool {
    check_memory(bytes, String::new).is_ok() && has_address_space(bytes)
}

static MEMORY: std::sync::LazyLock<u64> =
    std::sync::LazyLock::new(|| machine_memory().min(process_limit()));

/// The limit of `ulimit -v` or `ulimit -d`.
fn process_limit() -> u64 {
    #[cfg(unix)]
    {
        use rustix::process::{Resource, getrlimit};
        let limits = [Resource::As, Resource::Data]
            .into_iter()
            .filter_map(|resource| getrlimit(resource).current);
        if let Some(least) = limits.min() {
            return least;
        }
    }
    u64::MAX
}

/// The most that the process could have, in bytes.
fn machine_memory() -> u64 {
    let mut system = sysinfo::System::new();
    system.refresh_memory();
    let container = system.cgroup_limits().map_or(u64::MAX, |limits| limits.total_memory);
    match system.total_memory() {
        0 => u64::MAX,
        total => total.min(container).saturating_add(system.total_swap()),
    }
}

/// Makes room for `more` values.
pub fn reserve<T>(values: &mut Vec<T>, more: usize) -> Result<()> {
    let bytes = values.len().saturating_add(more).saturating_mul(size_of::<T>());
    check_memory(bytes, || "the data".into())?;
    // Room is usually doubled, but not where that would pass the limit.
    let may_double = check_memory(bytes.saturating_mul(4), String::new).is_ok()
        || values.capacity() - values.len() >= more;
    let reserved = if may_double {
        values.try_reserve(more)
    } else {
        values.try_reserve_exact(more.max(values.len() / 16))
    };
    reserved.map_err(|_| {
        Failure::Memory(format!("there is no memory for {:.1} GB of data", bytes as f64 / 1e9))
    })
}
