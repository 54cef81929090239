//! A glTF primitive's triangles.

use anyhow::{Result, ensure};
use glam::{DMat3, DMat4, DVec3};
use serde_json::Value;

use super::accessors::Accessors;
use super::document::whole;
use crate::scene::Vertex;

const TRIANGLES: usize = 4;
const STRIP: usize = 5;
const FAN: usize = 6;

pub struct Primitive {
    pub vertices: Vec<Vertex>,
    pub indices: Vec<u32>,
}

impl Primitive {
    /// `uv_sets` are the file's numbers of the sets that its material uses.
    pub fn read(primitive: &Value, uv_sets: &[usize], accessors: &Accessors<'_>) -> Result<Self> {
        let attributes = &primitive["attributes"];
        let narrow = |position: [f64; 3]| Vertex {
            position: position.map(|value| value as f32),
            colour: [1.0; 4],
            ..Vertex::default()
        };
        let mut vertices: Vec<_> = accessors.read(attributes, "POSITION")?.into_iter().flatten().map(narrow).collect();
        for (vertex, normal) in vertices.iter_mut().zip(accessors.read(attributes, "NORMAL")?.unwrap_or_default()) {
            vertex.normal = normal.map(|value| value as f32);
        }
        for (slot, set) in uv_sets.iter().enumerate() {
            let uvs = accessors.read(attributes, &format!("TEXCOORD_{set}"))?.unwrap_or_default();
            vertices.iter_mut().zip(uvs).for_each(|(vertex, uv)| vertex.uvs[slot] = uv.map(|value| value as f32));
        }
        for (vertex, colour) in vertices.iter_mut().zip(accessors.read(attributes, "COLOR_0")?.unwrap_or_default()) {
            vertex.colour = colour.map(|value| value as f32);
        }

        let listed: Vec<u32> = match accessors.read(primitive, "indices")?.filter(|_| !vertices.is_empty()) {
            Some(indices) => indices.into_iter().map(|[index]| index as u32).collect(),
            None => (0..vertices.len() as u32).collect(),
        };
        ensure!(listed.iter().all(|&index| (index as usize) < vertices.len()), "an index is past its vertices");
        let indices = match whole(primitive, "mode")?.unwrap_or(TRIANGLES) {
            TRIANGLES => listed.as_chunks::<3>().0.concat(),
            STRIP => listed.windows(3).enumerate().flat_map(|(n, it)| [it[0], it[1 + n % 2], it[2 - n % 2]]).collect(),
            FAN => listed.windows(2).skip(1).flat_map(|pair| [listed[0], pair[0], pair[1]]).collect(),
            _ => Vec::new(),
        };
        Ok(Self { vertices, indices })
    }

    /// Its front faces stay front faces under a mirror.
    pub fn transformed(&self, transform: DMat4) -> Self {
        let DMat3 { x_axis: x, y_axis: y, z_axis: z } = DMat3::from_mat4(transform);
        let is_mirrored = x.dot(y.cross(z)) < 0.0;
        // Unlike the inverse, the cofactors exist when an axis is scaled to nothing.
        let for_normals = DMat3::from_cols(y.cross(z), z.cross(x), x.cross(y)) * if is_mirrored { -1.0 } else { 1.0 };
        let wide = |vector: [f32; 3]| DVec3::from(vector.map(f64::from));
        let place = |vertex: &Vertex| Vertex {
            position: transform.transform_point3(wide(vertex.position)).as_vec3().into(),
            normal: (for_normals * wide(vertex.normal)).normalize_or_zero().as_vec3().into(),
            ..*vertex
        };
        let wind = |&[a, b, c]: &[u32; 3]| if is_mirrored { [a, c, b] } else { [a, b, c] };
        Self {
            vertices: self.vertices.iter().map(place).collect(),
            indices: self.indices.as_chunks().0.iter().flat_map(wind).collect(),
        }
    }
}
