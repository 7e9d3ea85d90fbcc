//! The instances and the devices of this process. Each is created once, and never two at a time:
//! NVIDIA's Linux driver crashes if threads create them together, and takes seconds for each.

use std::sync::{Arc, Mutex, MutexGuard, OnceLock};
use std::time::Instant;

use serde::{Deserialize, Serialize};
use wgpu::Backends;

use super::adapter::{Adapter, AdapterKind, GpuOptions};
use super::cache::CacheFile;
use super::device::{DeviceRequest, OpenDevice, lock};
use super::search::{Search, may_have_hardware, restrictions, usable_adapters};
use crate::error::GpuError;

/// The seconds that it takes to get a hardware GPU ready.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct OpeningTime {
    /// Loading the drivers and listing their adapters.
    listing: f64,
    device: f64,
}

impl OpeningTime {
    /// Until this machine's is measured. An NVIDIA card with no display takes 1 to 3 s in all.
    const ASSUMED: Self = Self { listing: 1.0, device: 1.0 };

    fn file() -> CacheFile {
        CacheFile::named("opening")
    }
}

#[derive(Default)]
pub(super) struct Process {
    /// The adapters of each back end that was asked. They keep its instance alive.
    listed: Vec<(Backends, Vec<(wgpu::Adapter, Adapter)>)>,
    listing_seconds: f64,
    devices: Vec<Arc<OpenDevice>>,
}

impl Process {
    /// Waits for any other thread that is opening a device.
    pub fn lock() -> MutexGuard<'static, Self> {
        // A forked process must not use or free its parent's handles, nor wait for a lock that a
        // thread of the parent held. So it starts afresh, further down this chain.
        struct Generation {
            id: u32,
            process: Mutex<Process>,
            child: OnceLock<Box<Generation>>,
        }
        static FIRST: OnceLock<Box<Generation>> = OnceLock::new();
        let (id, mut link) = (std::process::id(), &FIRST);
        loop {
            let new = || Generation { id, process: Mutex::default(), child: OnceLock::new() };
            let generation = link.get_or_init(|| Box::new(new()));
            if generation.id == id {
                return lock(&generation.process);
            }
            link = &generation.child;
        }
    }

    /// A search among the usable adapters that the environment allows.
    pub fn search(
        &mut self,
    ) -> Search<wgpu::Adapter, impl FnMut(Backends) -> Vec<(wgpu::Adapter, Adapter)>> {
        let name = std::env::var("WGPU_ADAPTER_NAME").unwrap_or_default().to_lowercase();
        let enumerate = move |backends: Backends| {
            let all = backends.iter().flat_map(|backend| self.adapters_of(backend));
            all.filter(|(_, adapter)| adapter.name.to_lowercase().contains(&name)).collect()
        };
        Search::new(enumerate, Backends::from_env().unwrap_or_default(), may_have_hardware())
    }

    fn adapters_of(&mut self, backend: Backends) -> Vec<(wgpu::Adapter, Adapter)> {
        if let Some((_, known)) = self.listed.iter().find(|(own, _)| *own == backend) {
            return known.clone();
        }
        let started = Instant::now();
        let found = usable_adapters(backend);
        self.listing_seconds += started.elapsed().as_secs_f64();
        self.listed.push((backend, found.clone()));
        found
    }

    /// The device of the best adapter that opens. One that is open already is shared.
    pub fn open(&mut self, options: &GpuOptions) -> Result<Arc<OpenDevice>, GpuError> {
        self.devices.retain(|device| device.check().is_ok());
        let (devices, mut first_error) = (self.devices.clone(), None);
        let mut open = |(handle, adapter): (wgpu::Adapter, Adapter)| {
            let request = DeviceRequest::new(&handle, options);
            let suits = |open: &&Arc<OpenDevice>| open.handle == handle && open.request == request;
            if let Some(known) = devices.iter().find(suits) {
                return Some((known.clone(), None));
            }
            let (name, started) = (adapter.name.clone(), Instant::now());
            match OpenDevice::new(handle, adapter, request) {
                Ok(device) => Some((Arc::new(device), Some(started.elapsed().as_secs_f64()))),
                Err(error) => {
                    log::warn!("{name} could not be opened: {error}");
                    first_error.get_or_insert(error);
                    None
                }
            }
        };
        let is_wanted = |(_, adapter): &(_, Adapter)| {
            options.adapter.as_ref().is_none_or(|wanted| wanted == adapter)
        };
        let opened = self.search().filter(is_wanted).find_map(&mut open);
        let (device, seconds) =
            opened.ok_or_else(|| first_error.unwrap_or(GpuError::NoAdapter(restrictions())))?;
        if let Some(seconds) = seconds {
            if is_hardware(&device) && !self.devices.iter().any(is_hardware) {
                let measured = OpeningTime { listing: self.listing_seconds, device: seconds };
                OpeningTime::file().save(&measured);
            }
            self.devices.push(device.clone());
        }
        Ok(device)
    }

    /// Frees the devices that no handle uses.
    pub fn close_unused(&mut self) {
        self.devices.retain(|device| Arc::strong_count(device) > 1);
    }

    /// Frees a device at once, unless another handle than the caller's uses it too.
    pub fn close(&mut self, device: &Arc<OpenDevice>) {
        let place = self.devices.iter().position(|open| Arc::ptr_eq(open, device));
        if let Some(place) = place.filter(|_| Arc::strong_count(device) == 2) {
            self.devices.remove(place).destroy();
        }
    }
}

fn is_hardware(device: &Arc<OpenDevice>) -> bool {
    device.adapter.kind != AdapterKind::Software
}

/// The seconds that this process still needs to get a hardware GPU ready, going by the last time that
/// one was opened on this machine. It loads no driver.
pub(crate) fn seconds_to_open() -> f64 {
    let process = Process::lock();
    if process.devices.iter().any(|device| is_hardware(device) && device.check().is_ok()) {
        return 0.0;
    }
    let OpeningTime { listing, device } =
        OpeningTime::file().load().unwrap_or(OpeningTime::ASSUMED);
    if process.listed.is_empty() { listing + device } else { device }
}
