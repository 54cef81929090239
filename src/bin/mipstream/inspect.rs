//! `mipstream inspect`.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use mipstream::{Bytes, Container, Header, Mip};

use crate::terminal::say;
use crate::textures::sources_of;

/// The default tail: nothing this small is ever dropped.
const TAIL_SIDE: u32 = 64;

#[derive(clap::Args)]
pub struct Arguments {
    /// KTX2 or DDS files, or packs
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
}

pub fn run(arguments: &Arguments) -> Result<()> {
    let (mut count, mut failures) = (0, 0);
    for file in &arguments.files {
        let sources = sources_of(file).map_or_else(|error| vec![Err(error)], |it| it.into_iter().map(Ok).collect());
        for source in sources {
            count += 1;
            if let Err(error) = source.and_then(|it| it.inspect().map(|header| describe(it.name(), &header))) {
                failures += 1;
                eprintln!("error: {error}");
            }
        }
    }
    ensure!(failures == 0, "{failures} of {count} files cannot be loaded");
    Ok(())
}

fn describe(name: &str, header: &Header) {
    let shape = header.shape();
    let format = header.basis_codec().map_or(format!("{:?}", shape.format), |codec| format!("Basis {codec:?}"));
    let mut facts =
        vec![format!("{:?}", header.container()), format, format!("{:?}", shape.view_type()).replace("TYPE_", "")];
    facts.extend(shape.is_array.then(|| format!("{} layers", shape.layers)));
    facts.extend(header.supercompression().map(|scheme| format!("{scheme:?}")));
    facts.extend(
        Some(String::from_iter(header.swizzle()))
            .filter(|swizzle| swizzle != "rgba")
            .map(|swizzle| format!("swizzle {swizzle}")),
    );
    say!("{name}\n  {}", facts.join(", "));
    for level in (0..shape.levels).map(Mip) {
        let extent = shape.level_extent(level).map(|side| side.to_string())[..shape.dimensions.into()].join("x");
        say!("  level {level:<3}{extent:>16}{:>12} stored", header.stored_bytes(level));
    }
    header.warning().into_iter().for_each(|warning| say!("  warning: {warning}"));
    say!("  {}", verdict(header));
}

fn verdict(header: &Header) -> String {
    let shape = header.shape();
    let longest_side = |level| shape.level_extent(Mip(level)).into_iter().fold(0, u32::max);
    let is_compressed = format!("{:?}", shape.format).ends_with("BLOCK");
    if longest_side(0) <= TAIL_SIDE {
        return "needs no streaming: it is small enough to stay resident".into();
    }
    if shape.levels == 1 {
        return "will not stream: it has no mips, so all of it stays resident; export it with a mip chain".into();
    }
    let tail = shape.level_bytes(Mip(shape.levels - 1));
    let is_in_pack = header.container() == Container::Pack;
    let drawbacks = [
        (longest_side(shape.levels - 1) > TAIL_SIDE, format!("its chain stops early, so {tail} always stays resident")),
        (
            header.basis_codec().is_some() || header.supercompression().is_some() && !is_in_pack,
            "the CPU decodes each level".into(),
        ),
        (
            !is_compressed && shape.level_bytes(Mip::FINEST) > Bytes::kib(256),
            "a block-compressed format would take far less memory".into(),
        ),
    ];
    let drawbacks: Vec<_> = drawbacks.into_iter().filter(|drawback| drawback.0).map(|drawback| drawback.1).collect();
    match drawbacks.is_empty() {
        false => format!("streams, but {}", drawbacks.join(", and ")),
        true if is_in_pack => "streams well: any core checks and unpacks any of its chunks".into(),
        true if header.is_zero_copy() => "streams well: straight from the disk, with no work by the CPU".into(),
        true => "streams well, though the CPU has to align each read".into(),
    }
}
