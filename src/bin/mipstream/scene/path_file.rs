//! A path as JSON, in the coordinates of the scene's own file.

use std::collections::BTreeSet;

use anyhow::{Context, Result, bail, ensure};
use glam::{DVec3, Vec3};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::json;
use super::path::{Camera, Key, Orthographic, Path};

const VERSION: u32 = 1;
const LONGEST: f32 = 1e6;

const FILE_FIELDS: &[&str] = &["version", "keys"];
const KEY_FIELDS: &[&str] = &["time", "position", "forward", "up", "fov_degrees", "orthographic", "cut"];

#[derive(Serialize, Deserialize)]
struct StoredKey {
    /// It may be a clock's, which is far from zero.
    time: f64,
    position: [f64; 3],
    forward: [f32; 3],
    up: Option<[f32; 3]>,
    fov_degrees: Option<f32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    orthographic: Option<Orthographic>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    cut: bool,
}

/// Other programs add fields of their own, which go to `unknown`. One that is nearly ours is a mistake.
fn check_fields<'a>(holder: &'a Value, known: &[&str], unknown: &mut BTreeSet<&'a str>) -> Result<()> {
    let names = holder.as_object().into_iter().flatten().map(|(name, _)| name.as_str());
    for name in names.filter(|name| !known.contains(name)) {
        match known.iter().find(|known| strsim::jaro_winkler(&name.to_lowercase(), known) > 0.85) {
            Some(meant) if holder.get(meant).is_none() => bail!("`{name}` is not a field; did you mean `{meant}`?"),
            _ => unknown.insert(name),
        };
    }
    Ok(())
}

fn read_keys(file: &Value) -> Result<Vec<StoredKey>> {
    if let Some(version) = file.get("version") {
        let number = version.as_f64().or_else(|| version.as_str()?.trim().parse().ok());
        ensure!(
            number == Some(VERSION.into()),
            "it is a path of version {version}, and not {VERSION}; use a newer mipstream"
        );
    }
    let mut unknown = BTreeSet::new();
    check_fields(file, FILE_FIELDS, &mut unknown)?;
    let mut read = |key| check_fields(key, KEY_FIELDS, &mut unknown).and_then(|()| Ok(StoredKey::deserialize(key)?));
    let listed = file["keys"].as_array().context("it is not a path: it has no list of `keys`")?.iter().enumerate();
    let keys = listed.map(|(number, key)| read(key).with_context(|| format!("key {number}"))).collect::<Result<_>>()?;
    unknown.iter().for_each(|name| eprintln!("warning: the path's field `{name}` is ignored"));
    Ok(keys)
}

pub fn parse(bytes: &[u8], origin: DVec3) -> Result<Path> {
    let keys = read_keys(&json::parse(bytes).context("it is not a path")?)?;
    let start = keys.first().context("it has no keys")?.time;
    let mut path = Path::default();
    for (number, key) in keys.iter().enumerate() {
        let camera = Camera {
            position: (DVec3::from(key.position) - origin).as_vec3(),
            forward: Vec3::from(key.forward).normalize_or_zero(),
            up: key.up.map_or(Vec3::Y, Vec3::from),
            vertical_fov: key.fov_degrees.map_or(Camera::USUAL_FOV, f32::to_radians),
            orthographic: key.orthographic,
        };
        let seconds = (key.time - start) as f32;
        ensure!(
            camera.is_sound(),
            "key {number} needs a `forward` that is not along `up`, and a field of view under 180 or a box that is not empty"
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
            time: seconds.into(),
            position: (camera.position.as_dvec3() + origin).into(),
            forward: camera.forward.into(),
            up: Some(camera.up.into()),
            fov_degrees: Some(camera.vertical_fov.to_degrees()),
            orthographic: camera.orthographic,
            cut: is_cut,
        })
    };
    let lines = path.keys.iter().map(line).collect::<Result<Vec<_>, _>>()?;
    Ok(format!("{{\"version\": {VERSION}, \"keys\": [\n{}\n]}}\n", lines.join(",\n")))
}
