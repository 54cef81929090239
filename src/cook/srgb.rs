//! The sRGB curve. The tool uses it too.

use std::sync::LazyLock;

const STEPS: usize = 1 << 14;

pub fn srgb_to_linear(byte: u8) -> f32 {
    let value = f32::from(byte) / 255.0;
    if value <= 0.04045 { value / 12.92 } else { ((value + 0.055) / 1.055).powf(2.4) }
}

#[inline]
pub fn linear_to_srgb(value: f32) -> u8 {
    static TABLE: LazyLock<Vec<u8>> = LazyLock::new(|| {
        let encode =
            |value: f32| if value <= 0.003_130_8 { value * 12.92 } else { 1.055 * value.powf(1.0 / 2.4) - 0.055 };
        (0..=STEPS).map(|step| (encode(step as f32 / STEPS as f32) * 255.0 + 0.5) as u8).collect()
    });
    TABLE[((value * STEPS as f32 + 0.5) as u32 as usize).min(STEPS)]
}
