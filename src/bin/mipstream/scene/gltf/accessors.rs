//! Reads accessors of any component type, sparse or not, as numbers.

use anyhow::{Context, Result, bail, ensure};
use serde_json::Value;

use super::buffers::Buffers;
use super::document::{flag, item, required, whole};

/// One with no buffer view takes no bytes in the file, whatever its count.
const MOST_ELEMENTS: usize = 1 << 26;

/// How elements are stored.
#[derive(Clone, Copy)]
struct Encoding {
    component_bytes: usize,
    read: fn(&[u8]) -> f64,
    /// What stands for 1, if the components are normalized.
    one: Option<f64>,
    components: usize,
}

impl Encoding {
    fn new(holder: &Value, components: usize) -> Result<Self> {
        let (component_bytes, read, one): (_, fn(&[u8]) -> f64, _) = match required(holder, "componentType")? {
            5120 => (1, |bytes| (bytes[0] as i8).into(), 127.0),
            5121 => (1, |bytes| bytes[0].into(), 255.0),
            5122 => (2, |bytes| bytemuck::pod_read_unaligned::<i16>(bytes).into(), 32_767.0),
            5123 => (2, |bytes| bytemuck::pod_read_unaligned::<u16>(bytes).into(), 65_535.0),
            5125 => (4, |bytes| bytemuck::pod_read_unaligned::<u32>(bytes).into(), u32::MAX.into()),
            5126 => (4, |bytes| bytemuck::pod_read_unaligned::<f32>(bytes).into(), 1.0),
            other => bail!("its component type {other} is unknown"),
        };
        let is_normalized = flag(holder, "normalized", false)?;
        Ok(Self { component_bytes, read, one: Some(one).filter(|&one| one > 1.0 && is_normalized), components })
    }
}

pub struct Accessors<'a> {
    pub json: &'a Value,
    pub buffers: &'a Buffers<'a>,
}

impl Accessors<'_> {
    /// The accessor that `holder` names under `key`, if any. A colour with no alpha gets 1.
    pub fn read<const N: usize>(&self, holder: &Value, key: &str) -> Result<Option<Vec<[f64; N]>>> {
        let read =
            |index| self.elements(item(self.json, "accessors", index)?).with_context(|| format!("accessor {index}"));
        whole(holder, key)?.map(read).transpose()
    }

    fn elements<const N: usize>(&self, accessor: &Value) -> Result<Vec<[f64; N]>> {
        let components = ["SCALAR", "VEC2", "VEC3", "VEC4"].iter().position(|&name| accessor["type"] == name);
        let components = components.map(|index| index + 1).filter(|&count| count == N || (count, N) == (3, 4));
        let encoding = Encoding::new(accessor, components.context("it has the wrong type")?)?;
        let count = required(accessor, "count")?;
        ensure!(count <= MOST_ELEMENTS, "it has over {MOST_ELEMENTS} elements");
        let mut elements = match accessor["bufferView"].is_null() {
            true => vec![std::array::from_fn(|index| f64::from(index >= encoding.components)); count],
            false => self.stored(accessor, encoding, count)?,
        };
        if let Some(sparse) = accessor.get("sparse") {
            let count = required(sparse, "count")?;
            let indices = self.stored::<1>(&sparse["indices"], Encoding::new(&sparse["indices"], 1)?, count)?;
            for ([index], value) in indices.into_iter().zip(self.stored(&sparse["values"], encoding, count)?) {
                *elements.get_mut(index as usize).context("a sparse index is past its end")? = value;
            }
        }
        Ok(elements)
    }

    fn stored<const N: usize>(&self, holder: &Value, encoding: Encoding, count: usize) -> Result<Vec<[f64; N]>> {
        let Encoding { component_bytes, read, one, components } = encoding;
        let (view, size) = (required(holder, "bufferView")?, component_bytes * components);
        let stride = whole(item(self.json, "bufferViews", view)?, "byteStride")?.filter(|&stride| stride > 0);
        let bytes = self.buffers.view(view)?.get(whole(holder, "byteOffset")?.unwrap_or(0)..).unwrap_or_default();
        let element = |stored: &[u8]| {
            let mut element = [1.0; N];
            for (value, component) in element.iter_mut().zip(stored.get(..size)?.chunks(component_bytes)) {
                *value = one.map_or(read(component), |one| (read(component) / one).max(-1.0));
            }
            Some(element)
        };
        let elements: Vec<_> = bytes.chunks(stride.unwrap_or(size)).take(count).map_while(element).collect();
        ensure!(elements.len() == count, "it lies outside its buffer view");
        Ok(elements)
    }
}
