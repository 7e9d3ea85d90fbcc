//! Finding adapters, and the order in which they are tried.

use wgpu::Backends;

use super::adapter::{Adapter, AdapterKind};

/// The most storage buffers that a kernel needs.
const STORAGE_BUFFERS: u32 = 7;

/// A buffer is refused if it would take the device past this share of the memory that the system
/// grants the process. Beyond that, Vulkan and DX12 drivers page, or reset the device.
const BUDGET_PERCENT: u8 = 95;

/// The adapters that have not been tried, best first, each with its handle.
pub(super) struct Search<Handle, Enumerate> {
    enumerate: Enumerate,
    left: Vec<(Handle, Adapter)>,
    /// The back ends that are allowed, and have not been asked for their adapters.
    unasked: Backends,
    may_have_hardware: bool,
}

impl<Handle, Enumerate: FnMut(Backends) -> Vec<(Handle, Adapter)>> Search<Handle, Enumerate> {
    pub fn new(enumerate: Enumerate, allowed: Backends, may_have_hardware: bool) -> Self {
        Self { enumerate, left: Vec::new(), unasked: allowed, may_have_hardware }
    }

    /// The adapters that are tried first.
    pub fn list(mut self) -> Vec<Adapter> {
        self.fill();
        self.left.into_iter().map(|(_, adapter)| adapter).collect()
    }

    /// Opening GL is slow and its drivers are noisy, so it is asked only if it may have the best.
    fn fill(&mut self) {
        self.ask(self.unasked - Backends::GL);
        let is_software = |best: &(Handle, Adapter)| best.1.kind == AdapterKind::Software;
        if self.left.first().is_none_or(|best| is_software(best) && self.may_have_hardware) {
            self.ask(self.unasked);
        }
    }

    fn ask(&mut self, backends: Backends) {
        self.unasked -= backends;
        self.left.extend((self.enumerate)(backends));
        self.left.sort_by_key(|(_, adapter)| adapter.kind);
    }
}

impl<Handle, Enumerate: FnMut(Backends) -> Vec<(Handle, Adapter)>> Iterator
    for Search<Handle, Enumerate>
{
    type Item = (Handle, Adapter);

    fn next(&mut self) -> Option<Self::Item> {
        self.fill();
        (!self.left.is_empty()).then(|| self.left.remove(0))
    }
}

/// The environment goes into the flags and the options alone: `InstanceDescriptor::with_env` would also
/// reset the budget.
fn instance_descriptor(backends: Backends) -> wgpu::InstanceDescriptor {
    wgpu::InstanceDescriptor {
        backends,
        flags: wgpu::InstanceFlags::empty().with_env(),
        memory_budget_thresholds: wgpu::MemoryBudgetThresholds {
            for_resource_creation: Some(BUDGET_PERCENT),
            for_device_loss: None,
        },
        backend_options: wgpu::BackendOptions::from_env_or_default(),
        display: None,
    }
}

/// Creates an instance of a back end, and lists the adapters that can run the shaders.
pub(super) fn usable_adapters(backend: Backends) -> Vec<(wgpu::Adapter, Adapter)> {
    let is_usable = |adapter: &wgpu::Adapter| {
        adapter.get_downlevel_capabilities().flags.contains(wgpu::DownlevelFlags::COMPUTE_SHADERS)
            && adapter.limits().max_storage_buffers_per_shader_stage >= STORAGE_BUFFERS
    };
    let instance = wgpu::Instance::new(instance_descriptor(backend));
    let usable = pollster::block_on(instance.enumerate_adapters(backend)).into_iter();
    usable.filter(is_usable).map(|handle| (handle.clone(), describe(handle.get_info()))).collect()
}

/// What in the environment may have hidden an adapter, as part of a sentence.
pub(super) fn restrictions() -> String {
    let setting = |name: &str| std::env::var(name).ok().map(|value| format!("{name}={value}"));
    let set: Vec<String> =
        ["WGPU_BACKEND", "WGPU_ADAPTER_NAME"].into_iter().filter_map(setting).collect();
    if set.is_empty() { String::new() } else { format!(" with {}", set.join(" and ")) }
}

fn describe(info: wgpu::AdapterInfo) -> Adapter {
    let kind = match info.device_type {
        wgpu::DeviceType::DiscreteGpu => AdapterKind::Discrete,
        wgpu::DeviceType::IntegratedGpu => AdapterKind::Integrated,
        wgpu::DeviceType::Cpu => AdapterKind::Software,
        wgpu::DeviceType::VirtualGpu | wgpu::DeviceType::Other => AdapterKind::Other,
    };
    let driver = format!("{} {}", info.driver, info.driver_info).trim().to_owned();
    Adapter { name: info.name, kind, backend: info.backend.to_string(), driver }
}

/// Linux reaches a GPU through a device file. Without one, loading the drivers would only take
/// time and let them print.
pub(crate) fn may_have_hardware() -> bool {
    const FILES: [&str; 5] = ["dri", "nvidiactl", "dxg", "mali0", "kgsl-3d0"];
    let exists = |name: &&str| std::path::Path::new("/dev").join(name).exists();
    !cfg!(target_os = "linux") || FILES.iter().any(exists)
}

#[cfg(test)]
mod tests {
    use AdapterKind::{Discrete, Integrated, Other, Software};

    use super::*;

    /// The adapters that are listed, and the order of the tries if every one fails.
    fn search(machine: &[(Backends, AdapterKind)], may_have_hardware: bool) -> (usize, Vec<usize>) {
        let enumerate = |asked: Backends| {
            let adapter =
                |kind| Adapter { name: "".into(), kind, backend: "".into(), driver: "".into() };
            let found = machine.iter().enumerate().filter(|(_, own)| asked.contains(own.0));
            found.map(|(place, own)| (place, adapter(own.1))).collect()
        };
        let new = || Search::new(enumerate, Backends::all(), may_have_hardware);
        (new().list().len(), new().map(|tried| tried.0).collect())
    }

    #[test]
    fn an_instance_has_the_memory_budget() {
        let thresholds = instance_descriptor(Backends::VULKAN).memory_budget_thresholds;
        assert_eq!(thresholds.for_resource_creation, Some(95));
    }

    #[test]
    fn a_software_driver_does_not_hide_a_gpu_that_only_gl_reaches() {
        let machine = [(Backends::VULKAN, Software), (Backends::GL, Other)];
        assert_eq!(search(&machine, true), (2, vec![1, 0]));
        assert_eq!(search(&machine, false), (1, vec![0, 1]));
    }

    #[test]
    fn every_adapter_is_tried_and_software_last() {
        let vulkan = [Software, Integrated, Discrete].map(|kind| (Backends::VULKAN, kind));
        let machine = [&vulkan[..], &[(Backends::GL, Other)]].concat();
        assert_eq!(search(&machine, true), (3, vec![2, 1, 3, 0]));
    }
}
