//! The order in which adapters are tried.

use wgpu::Backends;

use super::adapter::{Adapter, AdapterKind};

/// The adapters that have not been tried, best first, each with its handle.
pub(super) struct Search<Handle, Enumerate> {
    enumerate: Enumerate,
    left: Vec<(Handle, Adapter)>,
    /// The back ends that are allowed, and have not been asked for their adapters.
    unasked: Backends,
    may_have_hardware: bool,
}

impl<Handle, Enumerate, Found> Search<Handle, Enumerate>
where
    Enumerate: Fn(Backends) -> Found,
    Found: Future<Output = Vec<(Handle, Adapter)>>,
{
    pub fn new(enumerate: Enumerate, allowed: Backends, may_have_hardware: bool) -> Self {
        Self { enumerate, left: Vec::new(), unasked: allowed, may_have_hardware }
    }

    pub async fn next(&mut self) -> Option<(Handle, Adapter)> {
        self.fill().await;
        (!self.left.is_empty()).then(|| self.left.remove(0))
    }

    /// Those that are tried first.
    pub async fn list(mut self) -> Vec<Adapter> {
        self.fill().await;
        self.left.into_iter().map(|(_, adapter)| adapter).collect()
    }

    /// Opening GL is slow and its drivers are noisy, so it is asked only if it may have the best.
    async fn fill(&mut self) {
        self.ask(self.unasked - Backends::GL).await;
        let is_software = |best: &(Handle, Adapter)| best.1.kind == AdapterKind::Software;
        if self.left.first().is_none_or(|best| is_software(best) && self.may_have_hardware) {
            self.ask(self.unasked).await;
        }
    }

    async fn ask(&mut self, backends: Backends) {
        if !backends.is_empty() {
            self.unasked -= backends;
            let found = (self.enumerate)(backends).await;
            self.left.extend(found);
            self.left.sort_by_key(|(_, adapter)| adapter.kind);
        }
    }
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
            std::future::ready(found.map(|(place, own)| (place, adapter(own.1))).collect())
        };
        let new = || Search::new(enumerate, Backends::all(), may_have_hardware);
        let mut search = new();
        let tries = std::iter::from_fn(|| pollster::block_on(search.next()));
        (pollster::block_on(new().list()).len(), tries.map(|tried| tried.0).collect())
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
