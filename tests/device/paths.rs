//! The queue, the staging memory and the reader that each driver gets, and what the streamer says of them.

use std::sync::Arc;

use anyhow::Result;
use mipstream::vk::QueueFlags as Flags;
use mipstream::*;

use crate::renderer::Device;
use crate::rig::*;
use crate::write::*;

/// Streams a file up, down and up, so that there are reads, uploads and copies between images.
fn streamed(device: &Arc<Device>, gpu: Gpu<'_>, settings: Settings) -> Result<Rig> {
    let shape = Shape::new_2d(vk::Format::R8G8B8A8_UNORM, 512, 512);
    let (levels, folder) = (noise(&shape, 1), tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?);
    let path = folder.path().join("wall");
    std::fs::write(&path, ktx2(&shape, &levels))?;
    let mut rig = Rig::on(device, gpu, settings)?;
    let texture = rig.streamer.world().add_texture(path)?;
    for level in [0, 2, 0] {
        assert!(rig.load(texture, level)? == levels[level.into()..]);
    }
    Ok(rig)
}

/// Of a device with host copies. No driver that these tests have met says that they slow the sampling.
fn keeps_memory_types(device: &Device) -> bool {
    let mut host_copy = vk::PhysicalDeviceHostImageCopyPropertiesEXT::default();
    let mut properties = vk::PhysicalDeviceProperties2::default().push_next(&mut host_copy);
    // SAFETY: the handles are valid, and the device has the extension.
    unsafe { device.instance.raw.get_physical_device_properties2(device.physical, &mut properties) };
    host_copy.identical_memory_type_requirements == vk::TRUE
}

fn with_staging(staging: StagingMode) -> Settings {
    let mut settings = settings(Bytes::mib(16));
    settings.staging = staging;
    settings
}

fn is_amd_on_linux(device: &Device) -> bool {
    use vk::DriverId as Id;
    let mut driver = vk::PhysicalDeviceDriverProperties::default();
    let mut properties = vk::PhysicalDeviceProperties2::default().push_next(&mut driver);
    // SAFETY: the device has Vulkan 1.2.
    unsafe { device.instance.raw.get_physical_device_properties2(device.physical, &mut properties) };
    cfg!(target_os = "linux") && [Id::MESA_RADV, Id::AMD_OPEN_SOURCE, Id::AMD_PROPRIETARY].contains(&driver.driver_id)
}

fn can_import(device: &Device) -> bool {
    if !device.support.extensions.contains(&ash::ext::external_memory_host::NAME) {
        return false;
    }
    let query = vk::PhysicalDeviceExternalBufferInfo::default()
        .usage(vk::BufferUsageFlags::TRANSFER_SRC)
        .handle_type(vk::ExternalMemoryHandleTypeFlags::HOST_ALLOCATION_EXT);
    let mut answer = vk::ExternalBufferProperties::default();
    // SAFETY: the handles are valid, and the device has the extension.
    unsafe { device.instance.raw.get_physical_device_external_buffer_properties(device.physical, &query, &mut answer) };
    answer.external_memory_properties.external_memory_features.contains(vk::ExternalMemoryFeatureFlags::IMPORTABLE)
}

#[test]
fn copies_leave_the_graphics_queue_wherever_there_is_another() {
    on_device(|device| {
        // SAFETY: the handles are valid.
        let families = unsafe { device.instance.raw.get_physical_device_queue_family_properties(device.physical) };
        let kind = |family: &vk::QueueFamilyProperties| match family.queue_flags & !Flags::SPARSE_BINDING {
            flags if flags.contains(Flags::GRAPHICS) => "second graphics",
            flags if flags.contains(Flags::COMPUTE) => "compute",
            Flags::TRANSFER if family.min_image_transfer_granularity.height > 0 => "transfer",
            _ => "useless",
        };
        let queues_of = |wanted| families.iter().filter(|it| kind(it) == wanted).map(|it| it.queue_count).sum::<u32>();
        let best = [("transfer", 0), ("compute", 0), ("second graphics", 1)]
            .into_iter()
            .find_map(|(kind, taken)| (queues_of(kind) > taken).then_some(kind));

        let kind_of = |family: u32| kind(&families[family as usize]);
        assert_eq!(device.transfer.map(|queue| kind_of(queue.family)), best);
        assert_eq!(device.support.transfer_family.map(kind_of), best.filter(|&kind| kind != "second graphics"));

        let rig = streamed(device, device.gpu(), settings(Bytes::mib(16)))?;
        assert_eq!(rig.streamer.stats().transfer_queue, best.is_some());
        assert!(rig.choice("queue").chosen.contains(best.unwrap_or("the graphics queue")));

        let sharing = Rig::on(device, device.gpu().transfer_queue(None), settings(Bytes::mib(16)))?.choice("queue");
        assert_eq!(sharing.chosen, "the graphics queue");
        assert_eq!(sharing.reason.contains("the device has one"), best.is_some());
        Ok(())
    });
}

#[test]
fn staging_follows_the_driver_unless_it_is_set() {
    on_device(|device| {
        let buffer = if can_import(device) && !is_amd_on_linux(device) { "imported" } else { "mapped" };
        let unstated = || device.gpu().host_image_copy(false);
        assert_eq!(Rig::on(device, unstated(), with_staging(StagingMode::Auto))?.choice("staging").chosen, buffer);
        assert!(Rig::on(device, unstated(), with_staging(StagingMode::HostCopy)).is_err());
        let host_copy = device.support.host_image_copy.map(|_| "host-copy");
        for (mode, expected) in [
            (StagingMode::Auto, host_copy.filter(|_| keeps_memory_types(device)).or(Some(buffer))),
            (StagingMode::HostCopy, host_copy),
            (StagingMode::Mapped, Some("mapped")),
            (StagingMode::Imported, can_import(device).then_some("imported")),
        ] {
            for io in [IoMode::Auto, IoMode::Threads] {
                let mut settings = with_staging(mode);
                settings.io = io;
                let rig = streamed(device, device.gpu(), settings);
                let error = rig.as_ref().err().map(ToString::to_string);
                assert_eq!(
                    rig.ok().map(|rig| rig.choice("staging").chosen).as_deref(),
                    expected,
                    "{mode:?}: {error:?}"
                );
            }
        }
        Ok(())
    });
}

#[test]
fn staging_is_set_by_name_and_a_file_without_it_leaves_it_to_the_driver() {
    let staging = |toml: &[u8]| Settings::from_toml(toml).map(|settings| settings.staging);
    assert_eq!(staging(include_bytes!("../stored/settings-1.toml")), Ok(StagingMode::Auto));
    assert_eq!(staging(b"staging = 'imported'"), Ok(StagingMode::Imported));
    assert_eq!(staging(b"staging = 'mapped'"), Ok(StagingMode::Mapped));
    assert!(staging(b"staging = 'pinned'").is_err());
}

#[test]
fn without_the_extension_staging_is_mapped_and_importing_is_an_error() {
    on_device(|device| {
        let gpu = || device.gpu().enabled(&[], device.support.features).host_image_copy(false);
        let rig = streamed(device, gpu(), with_staging(StagingMode::Auto))?;
        assert_eq!(rig.choice("staging").chosen, "mapped");
        let refused = Rig::on(device, gpu(), with_staging(StagingMode::Imported)).err().unwrap().to_string();
        assert!(refused.contains("`staging`") && refused.contains("VK_EXT_external_memory_host"), "{refused}");
        let changed = rig.streamer.set_settings(with_staging(StagingMode::Mapped));
        assert!(matches!(changed, Err(Error::Setting { key, .. }) if key == "staging"));
        Ok(())
    });
}

#[cfg(target_os = "linux")]
#[test]
fn imported_pages_are_kept_from_a_fork_and_unmapped_with_the_streamer() {
    // No other test has a staging buffer of this size.
    const KIB: u64 = 37 * 64;
    let unforked_mappings = || {
        let (mut size, mut count) = (0, 0);
        for line in std::fs::read_to_string("/proc/self/smaps").unwrap().lines() {
            match line.split_whitespace().collect::<Vec<_>>()[..] {
                ["Size:", kib, _] => size = kib.parse().unwrap(),
                ["VmFlags:", ref flags @ ..] if size == KIB && flags.contains(&"dc") && !flags.contains(&"sh") => {
                    count += 1
                }
                _ => {}
            }
        }
        count
    };
    on_device(|device| {
        let mut settings = with_staging(StagingMode::Imported);
        settings.temporary_pool = Some(Bytes::kib(KIB));
        let rig = Rig::new(device, settings);
        assert_eq!(unforked_mappings(), u32::from(can_import(device)));
        drop(rig);
        assert_eq!(unforked_mappings(), 0);
        Ok(())
    });
}

#[test]
fn the_choices_agree_with_what_the_reads_did() {
    on_device(|device| {
        for (staging, io, direct_io) in [
            (StagingMode::Auto, IoMode::Auto, true),
            (StagingMode::Mapped, IoMode::Auto, true),
            (StagingMode::Auto, IoMode::Threads, false),
        ] {
            let mut settings = with_staging(staging);
            settings.io = io;
            settings.direct_io = direct_io;
            assert_ne!(Rig::new(device, settings.clone())?.choice("direct_io").chosen, "on");
            let rig = streamed(device, device.gpu(), settings)?;
            let (choices, stats) = (rig.streamer.choices(), rig.streamer.stats());
            let topics = Vec::from_iter(choices.iter().map(|choice| choice.topic));
            assert_eq!(topics, ["queue", "memory_type", "swizzles", "staging", "reader", "direct_io"]);
            choices.iter().for_each(|choice| println!("{choice}"));

            let (reader, direct) = (rig.choice("reader"), rig.choice("direct_io"));
            assert!(reader.chosen.starts_with(stats.io_backend.name()));
            assert_eq!(reader.chosen.contains("registered"), stats.registered_buffer);
            assert_eq!(reader.reason.contains("setting"), io != IoMode::Auto);
            assert_eq!(direct.chosen, if stats.direct_io { "on" } else { "off" });
            assert_eq!(direct.reason.contains("setting"), !direct_io);
        }
        Ok(())
    });
}
