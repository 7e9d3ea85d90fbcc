//! The layouts and the translations of the shaders, which need no adapter.

use std::path::Path;

use naga::back::{hlsl, msl, spv};
use naga::valid::{Capabilities, ModuleInfo, ValidationFlags, Validator};

use crate::gpu::KernelShape;
use crate::gpu::kernel::Kernel;
use crate::gpu::layout::LAYOUTS;

/// Each with a name for its files, which begins with "software" if no hardware adapter gets it.
fn variants() -> Vec<(String, Kernel)> {
    let hardware = Kernel::variants(KernelShape::Hardware);
    let mut software = Kernel::variants(KernelShape::Software);
    software.retain(|kernel| !hardware.contains(kernel));
    let named = |prefix: &'static str| {
        move |kernel: Kernel| {
            let text = format!("{prefix} {kernel:?}");
            let words = text.split(|c: char| !c.is_alphanumeric() && !"_:".contains(c));
            let values: Vec<&str> =
                words.filter(|word| !word.is_empty() && !word.ends_with(':')).collect();
            (values.join("-"), kernel)
        }
    };
    hardware.into_iter().map(named("")).chain(software.into_iter().map(named("software"))).collect()
}

fn parse(kernel: Kernel) -> naga::Module {
    let source = kernel.source();
    naga::front::wgsl::parse_str(&source)
        .unwrap_or_else(|error| panic!("{}", error.emit_to_string(&source)))
}

#[test]
fn rust_and_wgsl_structs_agree() {
    let modules: Vec<(String, naga::Module)> =
        variants().into_iter().map(|(name, kernel)| (name, parse(kernel))).collect();
    for &(name, size, fields) in LAYOUTS {
        // Each method has its own `Coordinate` and `Motion`.
        let (method, own_name) = ["Conjugate", "Fista"]
            .into_iter()
            .find_map(|method| Some((method, name.strip_prefix(method)?)))
            .unwrap_or(("", name));
        let mut types = modules
            .iter()
            .filter(|(variant, _)| variant.contains(method))
            .flat_map(|(_, module)| module.types.iter().map(move |(_, found)| (module, found)));
        let (module, found) =
            types.find(|(_, found)| found.name.as_deref() == Some(own_name)).unwrap();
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

/// With the options that wgpu gives naga on Vulkan, where buffers are robust.
fn spirv(module: &naga::Module, info: &ModuleInfo) -> Vec<u32> {
    let options = spv::Options {
        lang_version: (1, 6),
        flags: spv::WriterFlags::empty(),
        bounds_check_policies: naga::proc::BoundsCheckPolicies {
            index: naga::proc::BoundsCheckPolicy::Restrict,
            ..Default::default()
        },
        zero_initialize_workgroup_memory: spv::ZeroInitializeWorkgroupMemoryMode::None,
        force_loop_bounding: true,
        ..Default::default()
    };
    spv::write_vec(module, info, &options, None).unwrap()
}

/// With those that it gives on DX12 for FXC.
fn hlsl(module: &naga::Module, info: &ModuleInfo) -> String {
    let options = hlsl::Options {
        shader_model: hlsl::ShaderModel::V5_1,
        special_constants_binding: Some(hlsl::BindTarget { space: 1, ..Default::default() }),
        zero_initialize_workgroup_memory: false,
        restrict_indexing: true,
        force_loop_bounding: true,
        ..Default::default()
    };
    let mut text = String::new();
    hlsl::Writer::new(&mut text, &options, &Default::default()).write(module, info, None).unwrap();
    text
}

/// A line for each: its number and its kind.
fn bindings(module: &naga::Module) -> String {
    let line = |(_, variable): (_, &naga::GlobalVariable)| {
        let kind =
            if variable.space == naga::AddressSpace::Uniform { "uniform" } else { "storage" };
        Some(format!("{} {kind}\n", variable.binding.as_ref()?.binding))
    };
    module.global_variables.iter().filter_map(line).collect()
}

#[test]
fn every_variant_translates_to_spirv_msl_and_hlsl() {
    for (name, kernel) in variants() {
        let module = parse(kernel);
        let has_subgroups = kernel.source().contains("subgroupAdd");
        let needed = if has_subgroups { Capabilities::SUBGROUP } else { Capabilities::empty() };
        let mut validator = Validator::new(ValidationFlags::all(), needed);
        let info = validator.validate(&module).unwrap();
        let (spirv, hlsl) = (spirv(&module, &info), hlsl(&module, &info));
        let (metal, _) =
            msl::write_string(&module, &info, &Default::default(), &Default::default()).unwrap();
        assert!(!spirv.is_empty() && metal.contains("kernel void") && hlsl.contains("numthreads"));
        // `scripts/test-compilers` hands these files to the real compilers.
        if let Some(folder) = std::env::var_os("PROXFIT_WRITE_SHADERS") {
            let write = |suffix: &str, bytes: &[u8]| {
                std::fs::write(Path::new(&folder).join(format!("{name}.{suffix}")), bytes).unwrap();
            };
            // Dawn wants subgroups asked for, and wgpu offers none with FXC.
            let directive = if has_subgroups { "enable subgroups;\n" } else { "" };
            write("wgsl", (directive.to_owned() + &kernel.source()).as_bytes());
            if !has_subgroups {
                write("hlsl", hlsl.as_bytes());
            }
            write("spv", bytemuck::cast_slice(&spirv));
            write("spv.bindings", bindings(&module).as_bytes());
        }
    }
}
