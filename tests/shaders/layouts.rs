//! Each struct that Rust shares with a shader, against the offsets that the shader was compiled with.

#[path = "../../src/bin/mipstream/fly/blocks.rs"]
mod blocks;
#[path = "../../src/table/entry.rs"]
mod entry;
#[path = "../../examples/renderer/mod.rs"]
mod renderer;

use blocks::{Block, Constants, MapBlock};
use entry::Entry;
use memoffset::offset_of;
use mipstream::vk::ShaderStageFlags;
use renderer::Quad;

use crate::spirv::Module;

macro_rules! members {
    ($struct:path: $($field:ident),+) => {
        [$((stringify!($field), offset_of!($struct, $field))),+]
    };
}

fn compiled(name: &str) -> Module {
    Module::read(&format!("shaders/spirv/{name}.spv"))
}

#[test]
fn a_table_entry_is_the_same_in_every_language_and_in_the_first_release() {
    let expected = members!(Entry: size, resident_level, min_level, status, required_level);
    let current = ["floor.frag", "floor.hlsl", "floor.slang"].map(compiled);
    let released = ["probe-1", "bindless-1"].map(|name| Module::read(&format!("tests/stored/{name}.frag.spv")));
    for module in current.iter().chain(&released) {
        assert_eq!(module.members("MipstreamTexture"), expected);
        assert_eq!(module.stride("MipstreamTexture"), size_of::<Entry>());
    }
}

#[test]
fn each_stage_of_the_tool_reads_its_own_range_of_the_push_constants() {
    let vertex = members!(Constants: view_projection, offset);
    let fragment = members!(Constants: eye, fog_density, forward, fades, assumed);
    assert_eq!(compiled("surface.vert").members("Draw"), vertex);
    assert_eq!(compiled("surface.frag").members("Draw"), fragment);

    // Both blocks end with a vec3.
    let span = |members: &[(&str, usize)]| members[0].1..members[members.len() - 1].1 + size_of::<[f32; 3]>();
    let expected = [(ShaderStageFlags::VERTEX, span(&vertex)), (ShaderStageFlags::FRAGMENT, span(&fragment))];
    assert_eq!(Constants::ranges(), expected);
    assert!(size_of::<Constants>() <= 128, "a device need not take more");
}

#[test]
fn the_tools_materials_match() {
    for module in ["surface.frag", "mask.frag"].map(compiled) {
        assert_eq!(
            module.members("Material"),
            members!(Block: base_colour, emissive, alpha_cutoff, metallic, roughness, normal_scale, maps)
        );
        assert_eq!(module.members("Map"), members!(MapBlock: u_row, index, v_row, uv_set));
        assert_eq!(module.stride("Map"), size_of::<MapBlock>());
    }
}

#[test]
fn the_examples_quad_matches() {
    let examples = ["quad.vert", "bindless.frag"].map(|name| format!("examples/renderer/shaders/{name}.spv"));
    for module in examples.iter().map(|path| Module::read(path)).chain([compiled("probe.frag")]) {
        assert_eq!(module.members("Quad"), members!(Quad: center, size, lens, repeats, index, assumed, shader_scale));
    }
}
