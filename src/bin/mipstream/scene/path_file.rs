//! A path as JSON, in the coordinates of the scene's own file.

use anyhow::{Context, Result, ensure};
use glam::{DVec3, Vec3};
use serde::{Deserialize, Serialize};

use super::gltf::decode_text;
use super::path::{Camera, Key, Path};

const VERSION: u32 = 1;
const LONGEST: f32 = 1e6;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    version: Option<u32>,
    keys: Vec<StoredKey>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct StoredKey {
    time: f32,
    position: [f64; 3],
    forward: [f32; 3],
    up: Option<[f32; 3]>,
    fov_degrees: Option<f32>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    cut: bool,
}

pub fn parse(bytes: &[u8], origin: DVec3) -> Result<Path> {
    let file: File = serde_json::from_str(&decode_text(bytes)).context("it is not a path")?;
    ensure!(
        file.version.is_none_or(|it| it == VERSION),
        "it is not a path of version {VERSION}; use a newer mipstream"
    );
    let start = file.keys.first().context("it has no keys")?.time;
    let mut path = Path::default();
    for (number, key) in file.keys.iter().enumerate() {
        let camera = Camera {
            position: (DVec3::from(key.position) - origin).as_vec3(),
            forward: Vec3::from(key.forward).normalize_or_zero(),
            up: key.up.map_or(Vec3::Y, Vec3::from),
            vertical_fov: key.fov_degrees.map_or(Camera::USUAL_FOV, f32::to_radians),
        };
        let seconds = key.time - start;
        ensure!(
            camera.is_sound(),
            "key {number} needs a `forward` that is not along `up`, and a field of view under 180"
        );
        ensure!((path.seconds()..LONGEST).contains(&seconds), "key {number} is before the one above it, or too late");
        path.keys.push(Key { seconds, camera, is_cut: key.cut });
    }
    Ok(if path.seconds() > 0.0 { path } else { Path::still(path.camera(1.0)) })
}

/// A key on each line.
pub fn print(path: &Path, origin: DVec3) -> Result<String> {
    let line = |&Key { seconds, camera, is_cut }: &Key| {
        serde_json::to_string(&StoredKey {
            time: seconds,
            position: (camera.position.as_dvec3() + origin).into(),
            forward: camera.forward.into(),
            up: Some(camera.up.into()),
            fov_degrees: Some(camera.vertical_fov.to_degrees()),
            cut: is_cut,
        })
    };
    let lines = path.keys.iter().map(line).collect::<Result<Vec<_>, _>>()?;
    Ok(format!("{{\"version\": {VERSION}, \"keys\": [\n{}\n]}}\n", lines.join(",\n")))
}
