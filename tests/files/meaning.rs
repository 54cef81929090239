//! All in a file that changes what its texels mean is honoured, or named in a warning.

use mipstream::vk::Format as F;
use mipstream::{Event, Hardware, Header, Mip, Settings, Shape, Simulation, Source};

use crate::inspect;
use crate::write::*;

fn plain(format: F) -> Vec<u8> {
    let shape = Shape::new_2d(format, 8, 8);
    ktx2(&shape, &noise(&shape, 0))
}

fn legacy(format: F, kind: Dds) -> Vec<u8> {
    let shape = Shape::new_2d(format, 8, 8);
    dds(&shape, kind, &noise(&shape, 0))
}

fn bc3(flags: u32, code: &[u8; 4]) -> Vec<u8> {
    patched(legacy(F::BC3_UNORM_BLOCK, Dds::FourCc(b"DXT5")), &[(80, 4 | flags), (88, u32::from_le_bytes(*code))])
}

fn swizzle(header: &Header) -> String {
    String::from_iter(header.swizzle())
}

#[test]
fn what_a_view_cannot_apply_is_told_in_the_header_and_in_an_event() {
    let rgba = || plain(F::R8G8B8A8_SRGB);
    let gimp = [(32, *b"GIMP"), (36, *b"-DDS"), (44, *b"YCG2")].map(|(at, word)| (at, u32::from_le_bytes(word)));
    for (file, told, flipped, is_premultiplied) in [
        (
            with_keys(rgba(), &[("KTXorientation", b"ru")]),
            "orientation is \"ru\", so a shader has to flip v",
            [false, true],
            false,
        ),
        (with_keys(rgba(), &[("KTXorientation", b"S=l,T=u")]), "flip u and v", [true, true], false),
        (with_keys(rgba(), &[("KTXorientation", b"xy")]), "orientation \"xy\" is unknown", [false; 2], false),
        (with_keys(rgba(), &[("KTXmapRange", &[0, 0, 0, 0x40, 0, 0, 0])]), "KTXmapRange", [false; 2], false),
        (described(rgba(), &[(DESCRIPTOR_FLAGS, 1)]), "premultiplied", [false; 2], true),
        (described(rgba(), &[(DESCRIPTOR_TRANSFER, 1)]), "transfer function is Linear", [false; 2], false),
        (described(plain(F::R16_UNORM), &[(DESCRIPTOR_TRANSFER, 2)]), "transfer function is SRGB", [false; 2], false),
        (described(rgba(), &[(DESCRIPTOR_PRIMARIES, 4)]), "primaries are BT2020", [false; 2], false),
        (legacy(F::BC3_UNORM_BLOCK, Dds::FourCc(b"DXT4")), "premultiplied", [false; 2], true),
        (patched(legacy(F::BC7_UNORM_BLOCK, Dds::Dxgi(98)), &[(144, 2)]), "premultiplied", [false; 2], true),
        (bc3(0x8000, &[0; 4]), "premultiplied", [false; 2], true),
        (patched(bc3(0, &[0; 4]), &gimp), "YCoCg", [false; 2], false),
    ] {
        let header = inspect(file.clone()).unwrap();
        assert_eq!(
            (&header.flipped_axes()[..2], header.is_premultiplied()),
            (&flipped[..], is_premultiplied),
            "{told}"
        );
        let mut simulation = Simulation::new(Settings::default(), Hardware::default()).unwrap();
        simulation.world().add_texture(Source::memory("odd", file)).unwrap();
        simulation.stream_all().unwrap();
        let events = simulation.take_events();
        assert!(
            matches!(&events[..], [Event::Warning { message, .. }] if message.contains(told)),
            "{told}: {events:?}"
        );
    }
    let both = described(with_keys(rgba(), &[("KTXorientation", b"ru")]), &[(DESCRIPTOR_FLAGS, 1)]);
    assert_eq!(inspect(both).unwrap().warning().unwrap().split("; ").count(), 2);
    assert_eq!(inspect(with_keys(rgba(), &[("KTXorientation", b"rd")])).unwrap().warning(), None);
}

#[test]
fn a_channel_that_a_writer_moved_to_alpha_is_moved_back() {
    let options = |file, options: &str| with_keys(file, &[("KTXwriterScParams", options.as_bytes())]);
    let basis = |channels| uastc(8, channels, [9; 4]);
    for (file, expected) in [
        (bc3(1 << 31, &[0; 4]), "ag01"),
        (patched(legacy(F::BC3_UNORM_BLOCK, Dds::Dxgi(77)), &[(80, 4 | 1 << 31)]), "ag01"),
        (bc3(0, b"xGxR"), "ag01"),
        (bc3(0, b"RxBG"), "rab1"),
        (patched(legacy(F::BC5_UNORM_BLOCK, Dds::FourCc(b"ATI2")), &[(80, 4 | 1 << 31)]), "rgba"),
        (basis(5), "ra01"),
        (options(basis(3), "--uastc 2 --normal_mode"), "ra01"),
        (options(basis(3), "--separate_rg_to_color_alpha"), "ra01"),
        (options(basis(3), "--input-swizzle rrrg"), "ra01"),
        (options(plain(F::ASTC_6X6_UNORM_BLOCK), "--normal-mode"), "ra01"),
        (options(basis(3), "--uastc 2 --normalize"), "rgba"),
        (options(basis(0), "--normal_mode"), "rgba"),
        (with_keys(basis(5), &[("KTXswizzle", b"rrrg")]), "rrra"),
        (with_keys(basis(5), &[("KTXswizzle", b"ra01")]), "ra01"),
    ] {
        assert_eq!(swizzle(&inspect(file).unwrap()), expected);
    }
}

#[test]
fn masks_give_channels_in_any_order_and_impossible_ones_give_luminance() {
    const TOP: u32 = 0xFF00_0000;
    for (fields, format, expected) in [
        ([0x2_0000, 8, TOP, TOP, TOP, 0], F::R8_UNORM, "rrr1"),
        ([0x2_0000, 8, 0, 0, 0, 0], F::R8_UNORM, "rrr1"),
        ([0x40, 8, 0xFF, 0xFF, 0xFF, 0], F::R8_UNORM, "rrr1"),
        ([0x2_0001, 16, 0xFF, 0xFF, 0xFF, TOP], F::R8G8_UNORM, "rrrg"),
        ([0x2_0001, 16, TOP, TOP, TOP, 0xFF], F::R8G8_UNORM, "rrrg"),
        ([0x2_0001, 16, 0xFF00, 0, 0, 0xFF], F::R8G8_UNORM, "gggr"),
        ([0x2_0000, 16, 0xFFFF_0000, 0, 0, 0], F::R16_UNORM, "rrr1"),
        ([0x2, 8, 0, 0, 0, TOP], F::R8_UNORM, "000r"),
        ([0x41, 32, TOP, 0xFF_0000, 0xFF00, 0xFF], F::R8G8B8A8_UNORM, "abgr"),
        ([0x40, 32, 0xFF00, 0xFF_0000, TOP, 0xFF], F::R8G8B8A8_UNORM, "gba1"),
        ([0x40, 32, 0xFF_0000, 0xFF00, 0xFF, 0], F::B8G8R8A8_UNORM, "rgb1"),
        ([0x4000_0041, 32, 0xFF_0000, 0xFF00, 0xFF, TOP], F::B8G8R8A8_SRGB, "rgba"),
        ([0x40, 16, 0x1F, 0x7E0, 0xF800, 0], F::R5G6B5_UNORM_PACK16, "bgr1"),
        ([0x41, 16, 0xF000, 0xF00, 0xF0, 0xF], F::A4R4G4B4_UNORM_PACK16, "argb"),
    ] {
        let header = inspect(legacy(F::R8G8B8A8_UNORM, Dds::Masks(fields))).unwrap();
        assert_eq!((header.shape().format, &*swizzle(&header)), (format, expected), "{fields:x?}");
    }
    for (flags, named) in [(0x200, "YUV"), (0x4_0000, "bump map with luminance")] {
        let file = legacy(F::R8G8B8A8_UNORM, Dds::Masks([flags, 32, 0xFF, 0xFF00, 0xFF_0000, 0]));
        assert!(inspect(file).unwrap_err().to_string().contains(named));
    }
}

#[test]
fn grey_srgb_is_widened_for_a_device_that_lacks_it() {
    let shape = Shape::new_2d(F::R8_SRGB, 1, 1);
    let source = Source::memory("grey", swizzled_ktx2(&shape, &vec![vec![77]], b"rrr1"));
    assert_eq!(source.read_level(Mip(0), F::R8G8B8A8_SRGB), Ok(vec![77, 77, 77, 255]));
}

#[cfg(feature = "basis")]
#[test]
fn an_etc1s_file_transcodes() {
    let texels = Source::memory("grey", etc1s(8)).read_level(Mip(0), F::R8G8B8A8_UNORM).unwrap();
    assert_eq!(texels, [130, 130, 130, 255].repeat(64));
}
