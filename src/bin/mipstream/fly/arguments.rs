//! The flags of `mipstream fly`.

use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use mipstream::DebugView;

use crate::settings::SettingsFlags;

#[derive(clap::Args)]
pub struct Arguments {
    /// A .gltf or .glb file [default: the built-in town]
    pub scene: Option<PathBuf>,
    #[command(flatten)]
    pub settings: SettingsFlags,
    /// How many frames cover the whole path [default: 300, and no end in a window]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    pub frames: Option<u32>,
    /// The picture's size
    #[arg(long, value_name = "WxH", default_value = "960x540", value_parser = size)]
    pub size: [u32; 2],
    /// The samplers' maximum anisotropy, from 1 (trilinear) to 16
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..=16))]
    pub anisotropy: u8,
    /// Seeds --stress, and where the town's people start
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub seed: u64,
    /// The folder for frame.png, stats.json, textures.csv and report.html
    #[arg(long, value_name = "DIR", default_value = "mipstream-out")]
    pub out: PathBuf,
    /// Hold still at this camera of the glTF file
    #[arg(long, value_name = "N")]
    pub camera: Option<usize>,
    /// Follow this path, a JSON file, instead of the one that is found for the scene
    #[arg(long, value_name = "FILE", conflicts_with = "camera")]
    pub path: Option<PathBuf>,
    /// Write the path of this flight, or of your walk in the window
    #[arg(long, value_name = "FILE")]
    pub save_path: Option<PathBuf>,
    /// Write six frames, each with the pool's map, as one .png or .jpg picture
    #[arg(long, value_name = "FILE", conflicts_with = "window")]
    pub strip: Option<PathBuf>,
    /// Read mips back after every change, and compare them with their files
    #[arg(long)]
    pub check: bool,
    /// Compare every frame, and then settled ones, with ones that have all mips, and report their PSNR
    #[arg(long)]
    pub compare: bool,
    /// Add teleports, budget swings, textures coming and going, and allocations that force panics
    #[arg(long)]
    pub stress: bool,
    /// Let the GPU report the mips that it wants
    #[arg(long)]
    pub feedback: bool,
    /// Sample in SHADER_READ_ONLY_OPTIMAL instead of GENERAL
    #[arg(long)]
    pub read_only_layout: bool,
    /// Draw a debug view
    #[arg(long, value_name = "NAME", value_parser = debug_views())]
    pub view: Option<DebugView>,
    /// Walk through the scene in a window (needs the "viewer" feature)
    #[arg(long, conflicts_with_all = ["compare", "stress"])]
    pub window: bool,
    /// Record a trace for `replay` and `sweep`
    #[arg(long, value_name = "FILE")]
    pub record: Option<PathBuf>,
    /// Run a console command after the last frame, and print its output (repeatable; try "help")
    #[arg(long, value_name = "COMMAND")]
    pub exec: Vec<String>,
}

fn size(text: &str) -> Result<[u32; 2], &'static str> {
    let side = |side: &str| side.parse().ok().filter(|pixels| (1..=16_384).contains(pixels));
    let size = text.split_once(['x', 'X']).and_then(|(width, height)| Some([side(width)?, side(height)?]));
    size.ok_or("write it as 1280x720, with each side from 1 to 16384")
}

fn debug_views() -> impl TypedValueParser<Value = DebugView> {
    let find =
        |name: String| DebugView::ALL.iter().copied().find(|view| view.name() == name).ok_or("there is no such view");
    PossibleValuesParser::new(DebugView::ALL.iter().map(|view| view.name())).try_map(find)
}

impl Arguments {
    /// Nothing is asked for that would need more memory than the town's flight does as it comes.
    pub fn is_first_flight(&self) -> bool {
        let needs_more = self.size[1] > 540 || self.anisotropy > 1 || self.stress || self.window || self.path.is_some();
        self.scene.is_none() && !self.settings.shape_the_pool() && !needs_more
    }
}
