//! How a flight's pictures compare with those that have all mips.

use image::RgbaImage;

/// The PSNR of equal pictures.
const PERFECT: f64 = 99.0;

fn decibels(mean_square: f64) -> f64 {
    (10.0 * (255.0 * 255.0 / mean_square).log10()).min(PERFECT)
}

fn mean_square_error([a, b]: &[RgbaImage; 2]) -> f64 {
    let square =
        |(a, b): (&[u8; 4], &[u8; 4])| [0, 1, 2].map(|channel| u64::from(a[channel].abs_diff(b[channel])).pow(2));
    let sum: u64 = a.as_chunks().0.iter().zip(b.as_chunks().0).flat_map(square).sum();
    sum as f64 / (a.pixels().len() * 3) as f64
}

pub struct WorstFrame {
    pub seconds: f64,
    pub psnr_db: f64,
    /// As it was streamed, and with all mips.
    pub pictures: [RgbaImage; 2],
}

#[derive(Default)]
pub struct Sharpness {
    /// The lowest PSNR of a settled picture.
    pub settled_db: Option<f64>,
    /// Each moving frame's time and mean square error, in order.
    moving: Vec<(f64, f64)>,
    pub worst: Option<WorstFrame>,
}

impl Sharpness {
    /// `seconds` is the time of a moving frame.
    pub fn add(&mut self, pictures: [RgbaImage; 2], seconds: Option<f64>) {
        let error = mean_square_error(&pictures);
        let psnr_db = decibels(error);
        let Some(seconds) = seconds else {
            self.settled_db = Some(self.settled_db.unwrap_or(PERFECT).min(psnr_db));
            return;
        };
        self.moving.insert(self.moving.partition_point(|frame| frame.0 <= seconds), (seconds, error));
        if self.worst.as_ref().is_none_or(|worst| psnr_db < worst.psnr_db) {
            self.worst = Some(WorstFrame { seconds, psnr_db, pictures });
        }
    }

    /// The PSNR of the moving frames' mean error. A mean of their decibels would be flattered by each perfect frame.
    pub fn mean_db(&self) -> Option<f64> {
        let sum: f64 = self.moving.iter().map(|frame| frame.1).sum();
        (!self.moving.is_empty()).then(|| decibels(sum / self.moving.len() as f64))
    }

    /// The moving frames' times, and their PSNRs.
    pub fn series(&self) -> (Vec<f64>, Vec<f64>) {
        self.moving.iter().map(|&(seconds, error)| (seconds, decibels(error))).unzip()
    }
}
