//! What the tool draws: textures, materials, objects and a camera path.

pub mod gltf;
mod json;
mod path;
pub mod path_file;
pub mod tour;

use std::ops::Range;

use glam::{DVec3, Vec3};
use mipstream::{Bounds, ColourSpace, GroupId, MeshMeasure, MeshPart, Source, vk};
pub use path::{Camera, Orthographic, Path};

/// The most maps in one material, as the shader has it.
pub const MOST_MAPS: usize = 12;
/// The most uses that one map of an object gets.
const MOST_PARTS: usize = 256;

#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Vertex {
    pub position: [f32; 3],
    /// Zero for flat shading.
    pub normal: [f32; 3],
    pub uvs: [[f32; 2]; 2],
    pub colour: [f32; 4],
}

/// What a shader has to do to read a texture right.
#[derive(Clone, Copy, Default)]
pub struct Quirks {
    pub needs_srgb_decoding: bool,
    pub is_premultiplied: bool,
    /// Its values run from -1 to 1.
    pub is_signed: bool,
    pub has_y_in_alpha: bool,
    /// For u and v.
    pub flips: [bool; 2],
}

pub struct Texture {
    pub source: Source,
    pub group: GroupId,
    pub colour_space: ColourSpace,
    pub quirks: Quirks,
}

impl Texture {
    pub fn new(source: Source, group: GroupId) -> Self {
        Self { source, group, colour_space: ColourSpace::FromSource, quirks: Quirks::default() }
    }
}

/// The numbers are the shader's.
#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    BaseColour,
    Normal,
    MetalRoughness,
    Occlusion,
    Emissive,
    Lightmap,
    Extension,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Sampler {
    pub wrap: [vk::SamplerAddressMode; 2],
    pub mag_filter: vk::Filter,
    pub min_filter: vk::Filter,
    /// With `None` it takes level 0 from any distance.
    pub mips: Option<vk::SamplerMipmapMode>,
}

impl Sampler {
    pub const REPEATING: Self = Self::trilinear(vk::SamplerAddressMode::REPEAT);

    pub const fn trilinear(wrap: vk::SamplerAddressMode) -> Self {
        let (filter, mips) = (vk::Filter::LINEAR, Some(vk::SamplerMipmapMode::LINEAR));
        Self { wrap: [wrap; 2], mag_filter: filter, min_filter: filter, mips }
    }
}

#[derive(Clone, Copy)]
pub struct Map {
    pub texture: usize,
    pub role: Role,
    pub uv_set: usize,
    /// Two rows, applied to (u, v, 1).
    pub transform: [[f32; 3]; 2],
    pub sampler: Sampler,
}

impl Map {
    pub fn new(texture: usize, role: Role) -> Self {
        Self { texture, role, uv_set: 0, transform: [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0]], sampler: Sampler::REPEATING }
    }

    /// Its coordinates at a vertex, but for their offset.
    fn uv(&self, vertex: &Vertex) -> [f32; 2] {
        let [u, v] = vertex.uvs[self.uv_set];
        self.transform.map(|row| row[0] * u + row[1] * v)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Alpha {
    Opaque,
    Mask(f32),
    Blend,
}

#[derive(Clone)]
pub struct Material {
    /// The base colour comes first, if there is one.
    pub maps: Vec<Map>,
    pub base_colour: [f32; 4],
    pub emissive: [f32; 3],
    pub metallic: f32,
    pub roughness: f32,
    pub normal_scale: f32,
    pub alpha: Alpha,
    pub is_unlit: bool,
    /// Both sides of every triangle are drawn. This only tells which ones are meant to be seen.
    pub is_double_sided: bool,
}

impl Default for Material {
    fn default() -> Self {
        let (base_colour, emissive) = ([1.0; 4], [0.0; 3]);
        Self {
            maps: Vec::new(),
            base_colour,
            emissive,
            metallic: 0.0,
            roughness: 0.9,
            normal_scale: 1.0,
            alpha: Alpha::Opaque,
            is_unlit: false,
            is_double_sided: false,
        }
    }
}

/// How an object is drawn, and how the streamer hears of it.
#[derive(Clone, Copy, PartialEq)]
pub enum Tracking {
    Static,
    /// A static part of the district, which comes and goes as a level.
    District,
    /// It walks along this vector and back, starting at this phase.
    Walker(Vec3, f32),
    /// Only marked as rendered.
    Untracked,
    /// Its group says what it needs.
    Sky,
    /// Placed from the bottom left corner of the screen, in screen heights.
    Overlay,
}

pub struct Object {
    pub material: usize,
    pub indices: Range<u32>,
    pub tracking: Tracking,
    pub bounds: Bounds,
    /// For each map of its material. One that moves has one part.
    pub parts: Vec<Vec<MeshPart>>,
    /// The first map's texel factor on a square texture, before and after the material's UV scale.
    pub debug_factors: Option<[f32; 2]>,
}

impl Object {
    pub fn offset(&self, seconds: f32) -> Vec3 {
        let Tracking::Walker(route, phase) = self.tracking else { return Vec3::ZERO };
        let turns = phase + seconds * 0.6 / route.length();
        route * (1.0 - (turns.fract() * 2.0 - 1.0).abs()) + Vec3::Y * (seconds * 6.0 + phase * 40.0).sin().abs() * 0.03
    }

    pub fn bounds_at(&self, seconds: f32) -> Bounds {
        let moved = |corner| (Vec3::from(corner) + self.offset(seconds)).into();
        Bounds { min: moved(self.bounds.min), max: moved(self.bounds.max) }
    }
}

#[derive(Default)]
pub struct Scene {
    pub textures: Vec<Texture>,
    pub materials: Vec<Material>,
    pub vertices: Vec<Vertex>,
    pub indices: Vec<u32>,
    pub objects: Vec<Object>,
    pub path: Path,
    /// By their number in the file. `None` for one that cannot be used.
    pub cameras: Vec<Option<Camera>>,
    /// The parts of the path during which the district is loaded, and shown.
    pub district: Option<(Range<f32>, Range<f32>)>,
    /// A length that suits it, for the walking speed.
    pub scale: f32,
    pub near: f32,
    /// The point of its file that everything here is measured from.
    pub origin: DVec3,
    pub fog_density: f32,
}

impl Scene {
    pub fn bounds(&self) -> Option<[Vec3; 2]> {
        let boxes = self.objects.iter().map(|object| [object.bounds.min, object.bounds.max].map(Vec3::from));
        boxes.reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])])
    }

    pub fn triangles(&self, object: &Object) -> impl Iterator<Item = [&Vertex; 3]> {
        let indices = &self.indices[object.indices.start as usize..object.indices.end as usize];
        indices.as_chunks().0.iter().map(|corners: &[u32; 3]| corners.map(|index| &self.vertices[index as usize]))
    }

    /// Turns the coordinates of maps whose files are stored the other way round.
    fn flip_maps(&mut self) {
        for map in self.materials.iter_mut().flat_map(|material| &mut material.maps) {
            for (row, _) in map.transform.iter_mut().zip(self.textures[map.texture].quirks.flips).filter(|it| it.1) {
                *row = [-row[0], -row[1], 1.0 - row[2]];
            }
        }
    }

    /// Adds triangles in world space. Nothing is added if none of them has an area.
    pub fn add_object(&mut self, material: usize, tracking: Tracking, vertices: &[Vertex], indices: &[u32]) {
        let positions: Vec<_> = vertices.iter().map(|vertex| vertex.position).collect();
        let measure = |map: &Map| {
            let mut measure = MeshMeasure::new([1.0; 2]);
            measure.add(&positions, &Vec::from_iter(vertices.iter().map(|it| map.uv(it))), indices.iter().copied());
            measure
        };
        let maps = &self.materials[material].maps;
        let unscaled =
            measure(&Map { uv_set: maps.first().map_or(0, |map| map.uv_set), ..Map::new(0, Role::BaseColour) });
        let Some(bounds) = unscaled.bounds() else { return };
        let limit = if matches!(tracking, Tracking::Static | Tracking::District) { MOST_PARTS } else { 1 };
        let on_square = |it: &MeshMeasure| Some(it.texel_factor()? * it.uv_stretch().scale([1, 1], 1.0));
        let (mut parts, mut factors) = (Vec::<Vec<_>>::new(), Vec::new());
        for (number, map) in maps.iter().enumerate() {
            match maps[..number].iter().position(|it| (it.uv_set, it.transform) == (map.uv_set, map.transform)) {
                Some(alike) => parts.push(parts[alike].clone()),
                None => {
                    let measure = measure(map);
                    parts.push(measure.parts(limit));
                    factors.push(on_square(&measure));
                }
            }
        }
        let debug_factors = on_square(&unscaled).zip(factors.first().copied().flatten()).map(Into::into);
        let (first_vertex, first_index) = (self.vertices.len() as u32, self.indices.len() as u32);
        self.vertices.extend_from_slice(vertices);
        self.indices.extend(indices.iter().map(|index| first_vertex + index));
        let indices = first_index..self.indices.len() as u32;
        self.objects.push(Object { material, indices, tracking, bounds, parts, debug_factors });
    }
}
