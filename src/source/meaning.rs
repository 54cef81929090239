//! What a file says about its texels that no image view can apply.

use super::Header;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Meaning {
    pub flipped: [bool; 3],
    pub is_premultiplied: bool,
}

impl Header {
    /// For u, v and w: whether the file stores that axis the other way round, so that it has to be sampled at one
    /// minus the coordinate. Vulkan's way is right, down and in. Such a file also has a [`warning`](Self::warning).
    pub fn flipped_axes(&self) -> [bool; 3] {
        self.meaning.flipped
    }

    /// Whether the colours are already multiplied by alpha. Such a file also has a [`warning`](Self::warning).
    pub fn is_premultiplied(&self) -> bool {
        self.meaning.is_premultiplied
    }

    pub(super) fn warn(&mut self, warning: impl Into<String>) {
        let warnings = [self.warning.take(), Some(warning.into())];
        self.warning = Some(Vec::from_iter(warnings.into_iter().flatten()).join("; "));
    }

    pub(super) fn note_premultiplied(&mut self) {
        self.meaning.is_premultiplied = true;
        self.warn("its alpha is premultiplied, so a shader must not multiply by it again");
    }

    /// `letters` is the value of `KTXorientation`.
    pub(super) fn note_orientation(&mut self, letters: &[u8]) {
        let (axes, shown) = (usize::from(self.shape.dimensions), letters.escape_ascii().to_string());
        let shown: String = shown.trim_end_matches("\\x00").chars().take(32).collect();
        // KTX 1 wrote `S=r,T=u`, and converters have copied that.
        let letters: Vec<_> = letters.iter().copied().filter(u8::is_ascii_lowercase).take(axes).collect();
        let is_flipped = |(letter, pair): (&u8, &[u8; 2])| pair.contains(letter).then_some(*letter == pair[1]);
        let flips: Option<Vec<_>> = letters.iter().zip([b"rl", b"du", b"io"]).map(is_flipped).collect();
        let Some(flips) = flips.filter(|flips| !flips.is_empty()) else {
            return self.warn(format!("its orientation \"{shown}\" is unknown, and is ignored"));
        };
        self.meaning.flipped[..flips.len()].copy_from_slice(&flips);
        let names: Vec<_> = ["u", "v", "w"].into_iter().zip(flips).filter(|axis| axis.1).map(|axis| axis.0).collect();
        if !names.is_empty() {
            self.warn(format!("its orientation is \"{shown}\", so a shader has to flip {}", names.join(" and ")));
        }
    }
}
