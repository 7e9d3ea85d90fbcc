//! The layouts and the translations of the shaders, which need no adapter.

use crate::gpu::KernelShape;
use crate::gpu::kernel::{Kernel, Tiling};
use crate::gpu::layout::LAYOUTS;

/// Every kernel that the host can ask for, with one panel and with several.
fn variants() -> Vec<Kernel> {
    let mut kernels = vec![Kernel::Threshold, Kernel::Stream];
    for flag in [false, true] {
        kernels.extend([Kernel::Weigh { segmented: flag }, Kernel::Update { momentum: flag }]);
        kernels.extend([8, 128].map(|lanes| Kernel::Measure { segmented: flag, lanes }));
        for shape in [KernelShape::Software, KernelShape::Hardware] {
            for width in [1, 4, 8, 16, 32, 64].into_iter().filter(|&w| w <= shape.widest_team()) {
                for (row, panels) in [(1, 1), (2, 1), (8, 1), (32, 1), (32, 6)] {
                    let tiling = Tiling::new(shape, flag, width, row);
                    kernels.push(Kernel::Product { adjoint: flag, width, tiling, panels });
                }
            }
        }
        kernels.extend([(64, 1), (4, 32), (32, 4)].map(|(outer, inner)| Kernel::SparseProduct {
            width: if flag { 4 } else { 1 },
            outer,
            inner,
        }));
    }
    kernels.dedup();
    kernels
}

fn parse(kernel: Kernel) -> naga::Module {
    let source = kernel.source();
    naga::front::wgsl::parse_str(&source)
        .unwrap_or_else(|error| panic!("{}", error.emit_to_string(&source)))
}

#[test]
fn rust_and_wgsl_structs_agree() {
    let modules: Vec<naga::Module> = variants().into_iter().map(parse).collect();
    for &(name, size, fields) in LAYOUTS {
        let mut types = modules
            .iter()
            .flat_map(|module| module.types.iter().map(move |(_, found)| (module, found)));
        let (module, found) = types.find(|(_, found)| found.name.as_deref() == Some(name)).unwrap();
        let naga::TypeInner::Struct { members, span } = &found.inner else {
            panic!("{name} is no struct")
        };
        let type_name = |member: &naga::StructMember| match module.types[member.ty].inner {
            naga::TypeInner::Scalar(naga::Scalar::F32) => "f32",
            naga::TypeInner::Scalar(naga::Scalar::U32) => "u32",
            _ => module.types[member.ty].name.as_deref().unwrap(),
        };
        let members: Vec<_> = members
            .iter()
            .map(|member| {
                (member.name.as_deref().unwrap(), type_name(member), member.offset as usize)
            })
            .collect();
        assert_eq!((*span as usize, members.as_slice()), (size, fields), "{name}");
    }
}

#[test]
fn every_variant_translates_to_spirv_msl_and_hlsl() {
    use naga::back::{hlsl, msl, spv};
    use naga::valid::{Capabilities, ValidationFlags, Validator};
    for (index, kernel) in variants().into_iter().enumerate() {
        let module = parse(kernel);
        let info = Validator::new(ValidationFlags::all(), Capabilities::empty())
            .validate(&module)
            .unwrap();
        assert!(!spv::write_vec(&module, &info, &Default::default(), None).unwrap().is_empty());
        let (metal, _) =
            msl::write_string(&module, &info, &Default::default(), &Default::default()).unwrap();
        let mut direct3d = String::new();
        hlsl::Writer::new(&mut direct3d, &Default::default(), &Default::default())
            .write(&module, &info, None)
            .unwrap();
        assert!(metal.contains("kernel void") && direct3d.contains("numthreads"), "{kernel:?}");
        // `scripts/test` hands these files to Dawn's compiler.
        if let Some(folder) = std::env::var_os("PROXFIT_WRITE_SHADERS") {
            std::fs::write(
                std::path::Path::new(&folder).join(format!("{index}.wgsl")),
                kernel.source(),
            )
            .unwrap();
        }
    }
}
