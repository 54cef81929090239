//! Sizes and mip levels as types that cannot be mixed up.

use std::fmt;
use std::ops::{Add, AddAssign, Sub, SubAssign};
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// A size in bytes.
///
/// It parses from text such as `64MiB`, `145 MB` or `1.5G`. Units are binary, so `MB` is `MiB`, and a bare
/// number is MiB. It serializes as a plain count of bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Bytes(pub u64);

impl Bytes {
    /// No bytes.
    pub const ZERO: Self = Self(0);
    /// The largest size that parses, and the span of one memory block's addresses.
    pub(crate) const LIMIT: Self = Self(1 << 40);

    /// `count` × 1,024 bytes.
    pub const fn kib(count: u64) -> Self {
        Self(count.saturating_mul(1 << 10))
    }

    /// `count` × 1,048,576 bytes.
    pub const fn mib(count: u64) -> Self {
        Self(count.saturating_mul(1 << 20))
    }

    /// The size in MiB.
    pub fn as_mib(self) -> f64 {
        self.0 as f64 / f64::from(1 << 20)
    }

    /// The difference, or zero if `other` is larger.
    pub const fn saturating_sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl Add for Bytes {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

impl Sub for Bytes {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        Self(self.0 - other.0)
    }
}

impl AddAssign for Bytes {
    fn add_assign(&mut self, other: Self) {
        self.0 += other.0;
    }
}

impl SubAssign for Bytes {
    fn sub_assign(&mut self, other: Self) {
        self.0 -= other.0;
    }
}

impl std::iter::Sum for Bytes {
    fn sum<I: Iterator<Item = Self>>(sizes: I) -> Self {
        sizes.fold(Self::ZERO, Add::add)
    }
}

impl fmt::Display for Bytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&match self.0 {
            bytes @ ..1024 => format!("{bytes} B"),
            bytes @ ..1_048_576 => format!("{:.1} KiB", bytes as f64 / 1024.0),
            _ => format!("{:.1} MiB", self.as_mib()),
        })
    }
}

/// Text that is not a size.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("`{0}` is not a size under 1 TiB; write it as 145MiB (a bare number is MiB)")]
pub struct ParseBytesError(String);

impl FromStr for Bytes {
    type Err = ParseBytesError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let invalid = || ParseBytesError(text.to_owned());
        let text = text.trim();
        let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
        let shift = match unit.to_ascii_lowercase().as_str() {
            "b" => 0,
            "k" | "kb" | "kib" => 10,
            "" | "m" | "mb" | "mib" => 20,
            "g" | "gb" | "gib" => 30,
            _ => return Err(invalid()),
        };
        let bytes = number.trim().parse::<f64>().map_err(|_| invalid())? * f64::from(1 << shift);
        (0.0..Self::LIMIT.0 as f64).contains(&bytes).then_some(Self(bytes as u64)).ok_or_else(invalid)
    }
}

/// A mip level. Level 0 is the finest, so a smaller level is a sharper one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Mip(pub u8);

impl Mip {
    /// The full-resolution level.
    pub const FINEST: Self = Self(0);
    /// The longest chain: 32,768 texels down to one.
    pub(crate) const MAX_COUNT: usize = 16;

    pub(crate) fn index(self) -> usize {
        self.0.into()
    }

    pub(crate) fn coarser(self) -> Self {
        Self(self.0 + 1)
    }

    /// This level and the coarser ones before `end`.
    pub(crate) fn until(self, end: Self) -> impl DoubleEndedIterator<Item = Self> {
        (self.0..end.0).map(Self)
    }
}

impl fmt::Display for Mip {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_parse_as_people_write_them() {
        for text in ["145", "145 MB", "145MiB", " 145m ", "148480 KiB", "152043520B"] {
            assert_eq!(text.parse(), Ok(Bytes::mib(145)), "{text}");
        }
        assert_eq!("1.5G".parse(), Ok(Bytes::mib(1536)));
        for text in ["", "MiB", "-1", "nan", "inf", "12 parsecs", "152043520", "1e3", "１"] {
            assert!(text.parse::<Bytes>().is_err(), "{text}");
        }
    }
}
