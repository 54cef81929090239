//! Decodes blocks of BC1 to BC5.

/// How a 4×4 block is laid out.
#[derive(Clone, Copy)]
pub(super) enum Codec {
    Bc1 { has_alpha: bool },
    Bc2,
    Bc3,
    Bc4 { is_signed: bool },
    Bc5 { is_signed: bool },
}

impl Codec {
    /// A block's texels, row by row. Signed channels are in two's complement.
    pub fn decode(self, block: &[u8]) -> [[u8; 4]; 16] {
        let half = |index: usize| block.as_chunks().0.get(index).map_or(0, |&bytes| u64::from_le_bytes(bytes));
        let with_alpha = |alpha: [u8; 16]| {
            let mut texels = colours(half(1), None);
            texels.iter_mut().zip(alpha).for_each(|(texel, alpha)| texel[3] = alpha);
            texels
        };
        let one = |is_signed| if is_signed { 127 } else { 255 };
        match self {
            Self::Bc1 { has_alpha } => colours(half(0), Some([0, 0, 0, if has_alpha { 0 } else { 255 }])),
            Self::Bc2 => with_alpha(std::array::from_fn(|texel| (half(0) >> (4 * texel) & 15) as u8 * 17)),
            Self::Bc3 => with_alpha(channel(half(0), false)),
            Self::Bc4 { is_signed } => channel(half(0), is_signed).map(|red| [red, 0, 0, one(is_signed)]),
            Self::Bc5 { is_signed } => {
                let [red, green] = [0, 1].map(|index| channel(half(index), is_signed));
                std::array::from_fn(|texel| [red[texel], green[texel], 0, one(is_signed)])
            }
        }
    }
}

/// The point `step` of `steps` along the way between two ends.
fn between([from, to]: [f32; 2], step: u8, steps: u8) -> u8 {
    (from + (to - from) * f32::from(step) / f32::from(steps)).round() as i16 as u8
}

/// `black` is the fourth colour of a block whose ends are in rising order, which only BC1 tells apart.
fn colours(bits: u64, black: Option<[u8; 4]>) -> [[u8; 4]; 16] {
    let ends = [bits as u16, (bits >> 16) as u16];
    let mix = |step, steps| {
        let [red, green, blue] = [(11, 31), (5, 63), (0, 31)].map(|(shift, most): (u16, u16)| {
            between(ends.map(|end| f32::from(end >> shift & most) * 255.0 / f32::from(most)), step, steps)
        });
        [red, green, blue, 255]
    };
    let palette = match black {
        Some(black) if ends[0] <= ends[1] => [mix(0, 2), mix(2, 2), mix(1, 2), black],
        _ => [0, 3, 1, 2].map(|step| mix(step, 3)),
    };
    std::array::from_fn(|texel| palette[(bits >> (32 + 2 * texel) & 3) as usize])
}

fn channel(bits: u64, is_signed: bool) -> [u8; 16] {
    let stored = [bits as u8, (bits >> 8) as u8].map(|end| if is_signed { f32::from(end as i8) } else { end.into() });
    let ends = stored.map(|end| end.max(-127.0));
    let [least, most] = if is_signed { [-127i8 as u8, 127] } else { [0, 255] };
    let palette = if stored[0] > stored[1] {
        [0, 7, 1, 2, 3, 4, 5, 6].map(|step| between(ends, step, 7))
    } else {
        let [a, b, c, d, e, f] = [0, 5, 1, 2, 3, 4].map(|step| between(ends, step, 5));
        [a, b, c, d, e, f, least, most]
    };
    std::array::from_fn(|texel| palette[(bits >> (16 + 3 * texel) & 7) as usize])
}
