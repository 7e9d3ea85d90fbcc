//! What is kept on disk from one run to the next: an adapter's rates, the time that opening takes, and
//! compiled shaders. Losing any of it costs only time.

use std::path::PathBuf;

use serde::{Serialize, de::DeserializeOwned};
use xxhash_rust::xxh3::xxh3_64;

use super::adapter::{Adapter, AdapterKind};
use crate::atomic::write_atomically;
use crate::quadratic::Rates;

/// The variable that names another folder than the user's cache directory.
const FOLDER_VARIABLE: &str = "PROXFIT_CACHE_DIR";

/// A file of the cache. It starts with a hash of the rest, so a damaged one counts as missing.
pub(super) struct CacheFile(Option<PathBuf>);

impl CacheFile {
    /// One that is about the machine as a whole.
    pub fn named(name: &str) -> Self {
        let named = std::env::var_os(FOLDER_VARIABLE).filter(|name| !name.is_empty());
        let folder = named.map(PathBuf::from).or_else(|| Some(dirs::cache_dir()?.join("proxfit")));
        Self(folder.map(|folder| folder.join(name)))
    }

    /// One for each adapter, driver and version of proxfit. Nothing is kept of a software adapter.
    pub fn of(adapter: &Adapter, topic: &str) -> Self {
        let Adapter { name, kind, backend, driver } = adapter;
        let key = [name, backend, driver, env!("CARGO_PKG_VERSION")].join("\n");
        match kind {
            AdapterKind::Software => Self(None),
            _ => Self::named(&format!("{topic}-{:016x}", xxh3_64(key.as_bytes()))),
        }
    }

    pub fn load<T: DeserializeOwned>(&self) -> Option<T> {
        let bytes = std::fs::read(self.0.as_ref()?).ok()?;
        let (hash, contents) = bytes.split_first_chunk()?;
        (*hash == xxh3_64(contents).to_le_bytes()).then(|| postcard::from_bytes(contents).ok())?
    }

    pub fn save(&self, value: &impl Serialize) {
        let Some(path) = &self.0 else { return };
        let write = || -> std::io::Result<()> {
            let contents = postcard::to_allocvec(value).map_err(std::io::Error::other)?;
            std::fs::create_dir_all(path.parent().unwrap_or(path))?;
            write_atomically(path, &[&xxh3_64(&contents).to_le_bytes(), &contents[..]].concat())
        };
        if let Err(error) = write() {
            log::debug!("{} could not be saved: {error}", path.display());
        }
    }
}

impl Adapter {
    pub(super) fn rates_file(&self) -> CacheFile {
        CacheFile::of(self, "rates")
    }

    /// The rates that an earlier run measured with this driver.
    pub(crate) fn known_rates(&self) -> Option<Rates> {
        self.rates_file().load()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_that_is_damaged_anywhere_counts_as_missing() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("new/rates");
        let file = CacheFile(Some(path.clone()));
        assert_eq!(file.load::<Rates>(), None);
        file.save(&Rates::REFERENCE);
        assert_eq!(file.load(), Some(Rates::REFERENCE));

        let whole = std::fs::read(&path).unwrap();
        for place in 0..whole.len() {
            let mut flipped = whole.clone();
            flipped[place] ^= 1;
            for damaged in [&flipped[..], &whole[..place]] {
                std::fs::write(&path, damaged).unwrap();
                assert_eq!(file.load::<Rates>(), None);
            }
        }
    }

    #[test]
    fn each_driver_has_its_own_file_and_software_has_none() {
        let path = |kind, driver: &str| {
            let (name, backend, driver) = ("M1".into(), "metal".into(), driver.into());
            Adapter { name, kind, backend, driver }.rates_file().0
        };
        assert_ne!(path(AdapterKind::Integrated, "1"), path(AdapterKind::Integrated, "2"));
        assert_eq!(path(AdapterKind::Software, "1"), None);
    }
}
