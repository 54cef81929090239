//! Reads a glTF camera.

use anyhow::Result;
use glam::{DMat4, DVec3};
use serde_json::Value;

use super::document::number;
use crate::scene::{Camera, Orthographic};

/// Gives the camera if it can be used, and the near plane of a perspective one.
pub fn read(described: &Value, transform: DMat4) -> Result<(Option<Camera>, Option<f32>)> {
    let [forward, up] =
        [DVec3::NEG_Z, DVec3::Y].map(|axis| transform.transform_vector3(axis).normalize_or(axis).as_vec3());
    let position = transform.w_axis.truncate().as_vec3();
    let placed = Camera { position, forward, up, vertical_fov: Camera::USUAL_FOV, orthographic: None };
    // Some exporters write both kinds, and let `type` choose.
    let is_orthographic = described["type"] == "orthographic" || described.get("perspective").is_none();
    let lens = &described[if is_orthographic { "orthographic" } else { "perspective" }];
    let float = |key| Ok::<_, anyhow::Error>(number(lens, key)?.map(|number| number as f32));
    if !is_orthographic {
        let camera = float("yfov")?.map(|vertical_fov| Camera { vertical_fov, ..placed });
        return Ok((camera.filter(Camera::is_sound), float("znear")?.filter(|&near| near > 0.0)));
    }
    let [xmag, ymag, znear, zfar] =
        ["xmag", "ymag", "znear", "zfar"].map(|key| Ok::<_, anyhow::Error>(float(key)?.unwrap_or(0.0)));
    let orthographic = Some(Orthographic { xmag: xmag?.abs(), ymag: ymag?.abs(), znear: znear?, zfar: zfar? });
    Ok((Some(Camera { orthographic, ..placed }).filter(Camera::is_sound), None))
}
