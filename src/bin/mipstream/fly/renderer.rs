//! Draws a scene: a depth pass, and then each visible surface once.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::mem::offset_of;
use std::sync::Arc;

use anyhow::{Result, ensure};
use glam::{Mat4, Vec3, Vec4};
use mipstream::{DebugView, ShaderTable, Streamer, TableOptions, View, vk};

use super::Arguments;
use super::blocks::Constants;
use super::materials::MaterialSets;
use super::stage::Stage;
use crate::scene::{Alpha, Camera, Map, Material, Object, Role, Scene, Tracking, Vertex};
use crate::vulkan::{Buffer, Depth, Device, Owned, PipelineSpec, Readback, Target};

pub const FRAMES_IN_FLIGHT: usize = 3;
const BACKGROUND: [f32; 4] = [0.1, 0.12, 0.16, 1.0];
const VERTEX_SHADER: &[u8] = include_bytes!("../../../../shaders/spirv/surface.vert.spv");
const MASK_SHADER: &[u8] = include_bytes!("../../../../shaders/spirv/mask.frag.spv");
const SURFACE_SHADER: &[u8] = include_bytes!("../../../../shaders/spirv/surface.frag.spv");

/// A frame that is compared is also drawn with all mips, and without its debug view.
const MOST_SHOTS: usize = 3;

/// A map's image view, its layout, and its index in the shader table.
pub type ViewOf<'a> = &'a dyn Fn(&Map) -> Option<(vk::ImageView, vk::ImageLayout, u32)>;

/// One picture of a frame.
#[derive(Clone, Copy)]
pub struct Shot<'a> {
    pub camera: Camera,
    pub objects: &'a [&'a Object],
    pub debug_view: Option<DebugView>,
    pub fades: bool,
    pub view_of: ViewOf<'a>,
    pub is_read_back: bool,
}

/// It is dropped when no frame is in flight.
pub struct Renderer {
    device: Arc<Device>,
    pipelines: HashMap<(Depth, [u32; 7]), Owned<vk::Pipeline>>,
    materials: MaterialSets,
    table: ShaderTable,
    vertices: Buffer,
    indices: Buffer,
    pub target: Target,
    records_feedback: bool,
    anisotropy: u8,
}

impl Renderer {
    pub fn new(
        device: &Arc<Device>,
        scene: &Scene,
        streamer: &Streamer,
        arguments: &Arguments,
        debug_data: bool,
    ) -> Result<Self> {
        ensure!(
            device.support.features.fragment_stores_and_atomics == vk::TRUE,
            "{} lacks fragmentStoresAndAtomics",
            device.name
        );
        let mut options = TableOptions::default();
        options.capacity = scene.textures.len() as u32 + 1;
        options.debug_data = debug_data;
        // SAFETY: the table is not bindless, serves this streamer, and holds the device alive through `self`.
        let table = unsafe { ShaderTable::new(streamer, options) }?;
        Ok(Self {
            device: device.clone(),
            pipelines: HashMap::new(),
            materials: MaterialSets::new(
                device,
                &scene.materials,
                scene.materials.len() * FRAMES_IN_FLIGHT * if arguments.compare { MOST_SHOTS } else { 1 },
                table.layout(),
                options.capacity - 1,
                arguments.anisotropy,
            )?,
            table,
            vertices: Buffer::on_device(
                device,
                bytemuck::cast_slice(&scene.vertices),
                vk::BufferUsageFlags::VERTEX_BUFFER,
            )?,
            indices: Buffer::on_device(
                device,
                bytemuck::cast_slice(&scene.indices),
                vk::BufferUsageFlags::INDEX_BUFFER,
            )?,
            target: Self::new_target(device, arguments.size)?,
            records_feedback: arguments.feedback,
            anisotropy: arguments.anisotropy,
        })
    }

    pub fn new_target(device: &Arc<Device>, size: [u32; 2]) -> Result<Target> {
        Target::new(device, vk::Format::R8G8B8A8_SRGB, size)
    }

    pub fn size(&self) -> [u32; 2] {
        [self.target.shape.extent[0], self.target.shape.extent[1]]
    }

    /// What the streamer is told of `camera`.
    pub fn view(&self, camera: &Camera) -> View {
        let mut view = camera.view(self.size());
        view.anisotropy = self.anisotropy.into();
        view
    }

    fn view_projection(&self, camera: &Camera, scene: &Scene) -> Mat4 {
        camera.view_projection(self.size(), scene.near)
    }

    /// The objects in the frustum, in the order to draw them: near to far, and then the blended ones far to near.
    pub fn cull<'a>(&self, stage: &Stage<'a>, camera: &Camera) -> Vec<&'a Object> {
        let (scene, rows) = (stage.scene, self.view_projection(camera, stage.scene).transpose());
        let planes = [
            rows.w_axis + rows.x_axis,
            rows.w_axis - rows.x_axis,
            rows.w_axis + rows.y_axis,
            rows.w_axis - rows.y_axis,
            rows.w_axis,
        ];
        let is_visible = |object: &&Object| {
            let bounds = object.bounds_at(stage.seconds);
            let reaches = |plane: &Vec4| {
                plane.dot(
                    Vec3::select(plane.truncate().cmpgt(Vec3::ZERO), bounds.max.into(), bounds.min.into()).extend(1.0),
                ) >= 0.0
            };
            object.tracking == Tracking::Overlay
                || planes.iter().all(reaches) && (object.tracking != Tracking::District || stage.shows_district)
        };
        let mut objects: Vec<_> = scene.objects.iter().filter(is_visible).collect();
        objects.sort_by_cached_key(|object| {
            let to = (Vec3::from(object.bounds.min) + Vec3::from(object.bounds.max)) / 2.0 - camera.position;
            let distance = camera
                .orthographic
                .map_or(to.length(), |lens| (to.dot(camera.forward) - lens.znear).max(0.0))
                .to_bits();
            let is_blended = scene.materials[object.material].alpha == Alpha::Blend;
            (object.tracking == Tracking::Overlay, is_blended, if is_blended { !distance } else { distance })
        });
        objects
    }

    fn pipeline(
        &mut self,
        depth: Depth,
        scene: &Scene,
        material: &Material,
        debug_view: Option<DebugView>,
        records_feedback: bool,
    ) -> Result<vk::Pipeline> {
        let has = |role| material.maps.iter().any(|map| map.role == role);
        let roles =
            |first| material.maps.iter().skip(first).take(6).rev().fold(0, |bits, map| bits << 3 | map.role as u32);
        let (shader, constants) = match depth {
            Depth::Only => {
                (MASK_SHADER, [u32::from(material.alpha != Alpha::Opaque && has(Role::BaseColour)), 0, 0, 0, 0, 0, 0])
            }
            _ => (
                SURFACE_SHADER,
                [
                    material.maps.len() as u32,
                    records_feedback.into(),
                    debug_view.map_or(0, |view| view as u32 + 1),
                    material.is_unlit.into(),
                    roles(0),
                    roles(6),
                    quirk_bits(scene, material),
                ],
            ),
        };
        let attributes = [
            (vk::Format::R32G32B32_SFLOAT, offset_of!(Vertex, position)),
            (vk::Format::R32G32B32_SFLOAT, offset_of!(Vertex, normal)),
            (vk::Format::R32G32B32A32_SFLOAT, offset_of!(Vertex, uvs)),
            (vk::Format::R32G32B32A32_SFLOAT, offset_of!(Vertex, colour)),
        ];
        let spec = PipelineSpec {
            shaders: &[VERTEX_SHADER, shader],
            constants: &constants,
            attributes: &attributes,
            stride: size_of::<Vertex>(),
            depth,
        };
        Ok(match self.pipelines.entry((depth, constants)) {
            Entry::Occupied(known) => known.get().handle,
            Entry::Vacant(place) => place.insert(spec.build(&self.materials.layout, &self.target)?).handle,
        })
    }

    fn constants(&self, stage: &Stage<'_>, shot: &Shot<'_>, object: &Object) -> Constants {
        let (scene, camera, [width, height]) = (stage.scene, &shot.camera, self.size());
        let on_screen = Mat4::from_translation(Vec3::new(-1.0, 1.0, 1.0))
            * Mat4::from_scale(Vec3::new(2.0 * height as f32 / width as f32, -2.0, 0.0));
        let is_placed = matches!(object.tracking, Tracking::Static | Tracking::District | Tracking::Walker(..));
        // The rays of an orthographic camera are those of an eye that is far behind it, and sees all at one distance.
        let setback = camera.orthographic.map(|lens| 1e3 * (lens.xmag + lens.ymag + lens.zfar.abs()));
        let distance =
            setback.unwrap_or_else(|| camera.view(self.size()).assumed_distance(object.bounds_at(stage.seconds)));
        let factors = object.debug_factors.filter(|_| is_placed);
        Constants {
            view_projection: if object.tracking == Tracking::Overlay {
                on_screen
            } else {
                self.view_projection(camera, scene)
            }
            .to_cols_array(),
            eye: (camera.position - camera.forward * setback.unwrap_or(0.0)).into(),
            padding: 0.0,
            forward: camera.forward.into(),
            fades: shot.fades.into(),
            offset: object.offset(stage.seconds).into(),
            fog_density: scene.fog_density,
            assumed: factors.map_or([0.0; 3], |[of_mesh, of_map]| [distance, of_mesh, of_mesh / of_map]),
        }
    }

    /// Records the open frame's `shots`, and gives the pictures that are read back. The last shot stays in the target,
    /// and alone gives feedback.
    ///
    /// # Safety
    /// `commands` is recording and will be submitted with the open frame, and the last frame in `slot` has finished.
    /// The result is kept until this one has.
    pub unsafe fn record(
        &mut self,
        (slot, commands): (usize, vk::CommandBuffer),
        streamer: &Streamer,
        stage: &Stage<'_>,
        shots: &[Shot<'_>],
    ) -> Result<Vec<Readback>> {
        let mut pictures = Vec::new();
        // SAFETY: the caller's obligation; each shot of each slot has sets of its own.
        unsafe {
            let table = self.table.begin_frame(streamer, commands)?;
            for (number, shot) in shots.iter().enumerate() {
                let first_set = (number * FRAMES_IN_FLIGHT + slot) * stage.scene.materials.len();
                self.draw(
                    (commands, table),
                    first_set,
                    stage,
                    shot,
                    self.records_feedback && number + 1 == shots.len(),
                )?;
                if shot.is_read_back {
                    pictures.push(self.target.read_back(commands)?);
                }
            }
            if self.records_feedback {
                self.table.read_back_feedback(commands);
            }
        }
        Ok(pictures)
    }

    /// # Safety
    /// `commands` is recording, and nothing else uses the materials' sets from `first_set` on.
    unsafe fn draw(
        &mut self,
        (commands, table): (vk::CommandBuffer, vk::DescriptorSet),
        first_set: usize,
        stage: &Stage<'_>,
        shot: &Shot<'_>,
        records_feedback: bool,
    ) -> Result<()> {
        let materials = &stage.scene.materials;
        let mut is_written = vec![false; materials.len()];
        let mut draws = Vec::new();
        for &object in shot.objects {
            let (material, set) = (&materials[object.material], first_set + object.material);
            if !std::mem::replace(&mut is_written[object.material], true) {
                // SAFETY: the set is this shot's.
                unsafe { self.materials.write(set, material, shot.view_of) };
            }
            let constants = self.constants(stage, shot, object);
            let passes: &[_] =
                if material.alpha == Alpha::Blend { &[Depth::Blended] } else { &[Depth::Only, Depth::Equal] };
            for &pass in passes {
                // Plain depth needs no material, so any set that is bound will do.
                let needs_set = pass != Depth::Only || material.alpha != Alpha::Opaque || draws.is_empty();
                let pipeline = self.pipeline(pass, stage.scene, material, shot.debug_view, records_feedback)?;
                draws.push((pass, pipeline, needs_set.then_some(set), constants, object.indices.clone()));
            }
        }
        draws.sort_by_key(|&(pass, pipeline, ..)| (pass, (pass == Depth::Equal).then_some(pipeline)));
        let device = &self.device.raw;
        // SAFETY: the caller's obligation; each draw's set was written above, and its indices lie in the buffers.
        unsafe {
            self.target.draw(commands, BACKGROUND, || {
                device.cmd_bind_vertex_buffers(commands, 0, &[self.vertices.buffer.handle], &[0]);
                device.cmd_bind_index_buffer(commands, self.indices.buffer.handle, 0, vk::IndexType::UINT32);
                let (layout, mut bound) = (&self.materials.layout, vk::Pipeline::null());
                layout.bind_set(commands, 1, table);
                for (_, pipeline, set, constants, indices) in draws {
                    if std::mem::replace(&mut bound, pipeline) != pipeline {
                        device.cmd_bind_pipeline(commands, vk::PipelineBindPoint::GRAPHICS, pipeline);
                    }
                    set.into_iter().for_each(|set| layout.bind_set(commands, 0, layout.sets[set]));
                    layout.push(commands, bytemuck::bytes_of(&constants));
                    device.cmd_draw_indexed(commands, indices.len() as u32, 1, indices.start, 0, 0);
                }
            });
        }
        Ok(())
    }
}

/// `QUIRKS` in `surface.frag`.
fn quirk_bits(scene: &Scene, material: &Material) -> u32 {
    let [base, emissive, normal] = [Role::BaseColour, Role::Emissive, Role::Normal].map(|role| {
        let map = material.maps.iter().find(|map| map.role == role);
        map.map(|map| scene.textures[map.texture].quirks).unwrap_or_default()
    });
    let flags = [
        base.needs_srgb_decoding,
        base.is_premultiplied && material.alpha != Alpha::Opaque,
        emissive.needs_srgb_decoding,
        normal.is_signed,
        normal.has_y_in_alpha,
        normal.flips[0],
        normal.flips[1],
    ];
    flags.into_iter().rev().fold(0, |bits, flag| bits << 1 | u32::from(flag))
}
