//! The stats add up, and follow what happens.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use mipstream::*;

use crate::game::*;

/// A random game in a small pool. `each_frame` sees it after every frame.
pub fn play(game: &mut Game, seed: u64, mut each_frame: impl FnMut(&Game)) {
    let mut random = fastrand::Rng::with_seed(seed);
    let somewhere = |random: &mut fastrand::Rng| Bounds::around([(); 3].map(|()| random.f32() * 8.0 - 4.0), 0.2);
    let groups = [GroupId::WORLD, GroupId::CHARACTER, GroupId::TERRAIN, GroupId::LIGHTMAP, GroupId::SHADOWMAP];
    let (mut placed, mut reservation) = (Vec::<(TextureId, UseId)>::new(), None);
    for _ in 0..1500 {
        let chosen = random.choice(0..placed.len());
        match (random.u32(..150), chosen) {
            (0..8, _) | (_, None) => {
                let options = TextureOptions::in_group(groups[random.usize(..groups.len())]);
                placed.push(game.placed_with(somewhere(&mut random), options));
            }
            (8..12, Some(index)) => game.world().remove_texture(placed.swap_remove(index).0).unwrap(),
            (12..40, Some(index)) => game.world().move_use(placed[index].1, somewhere(&mut random)).unwrap(),
            (40, Some(index)) => game.world().force(placed[index].0, Duration::from_secs(2)).unwrap(),
            (41, Some(index)) => game.world().mark_rendered(placed[index].0).unwrap(),
            (42, Some(index)) => game.world().request_level(placed[index].0, Some(Mip(random.u8(..4)))).unwrap(),
            (43, Some(index)) => game.world().report_feedback(placed[index].0, Mip(0)).unwrap(),
            (44, Some(index)) => game.world().remove_use(placed.swap_remove(index).1).unwrap(),
            (45, _) => assert!(game.world().add_level(vec![place(placed[0].0, ahead(3)); 120]).is_ok()),
            (46, _) => game.set(&format!("memory_loss {}", random.u8(..4))),
            (47, _) => game.set(&format!("max_level_reduction {}", random.u8(..6))),
            (48..50, _) => drop(reservation.replace(game.reserve(bytes(Bytes::mib(random.u64(1..12)))))),
            (50..53, _) => game.views[0].position = somewhere(&mut random).min,
            _ => {}
        }
        game.run(1);
        each_frame(game);
    }
}

pub fn small_game() -> Game {
    Game::with(Bytes::mib(30), Bytes::mib(40), "temporary_pool = 1\nsafety_margin = '512KiB'")
}

#[test]
fn the_parts_make_the_whole() {
    for seed in 0..6 {
        play(&mut small_game(), seed, |game| {
            let stats = game.stats();
            let parts = stats.safety_bytes + stats.temporary_bytes + stats.streaming_pool_bytes;
            assert_eq!(parts + stats.non_streaming_bytes + stats.memory_loss_bytes, stats.pool_bytes);
            assert_eq!(stats.visible_bytes + stats.hidden_bytes + stats.forced_bytes, stats.wanted_loaded_bytes);
            assert_eq!(stats.wanted_loaded_bytes + stats.cached_bytes, stats.current_bytes);
            assert_eq!(stats.bytes_by_stream_type.iter().map(|part| part.1).sum::<Bytes>(), stats.current_bytes);
            assert!(stats.wanted_loaded_bytes <= stats.wanted_bytes && stats.wanted_bytes <= stats.required_bytes);

            let map = game.pool_map().unwrap();
            let is_used = |range: &&PoolRange| !matches!(range.holds, RangeUse::Free | RangeUse::Temporary);
            assert_eq!(map.iter().map(|range| range.size).sum::<Bytes>(), stats.pool_bytes);
            assert_eq!(map.iter().filter(is_used).map(|range| range.size).sum::<Bytes>(), stats.pool_used_bytes);
        });
    }
}

#[test]
fn no_figure_is_a_constant() {
    let mut seen = BTreeMap::<_, BTreeSet<_>>::new();
    for (seed, mut game) in (0..).zip((0..10).map(|_| small_game()).chain([Game::new()])) {
        game.unplaced(TextureOptions::in_group(GroupId::UI));
        game.world().add_texture("no such file.ktx2").unwrap();
        play(&mut game, seed, |game| {
            let stats = game.stats();
            let by_type = stats.bytes_by_stream_type.iter().map(|(kind, bytes)| (kind.name().into(), bytes.0.into()));
            for (key, value) in
                serde_json::to_value(&stats).unwrap().as_object().unwrap().clone().into_iter().chain(by_type)
            {
                seen.entry(key).or_default().insert(value.to_string());
            }
        });
    }
    seen.retain(|_, values| values.len() == 1);
    // These need a real reader, device and clock, and the tests on a device look at them.
    let real = "data_update_ms decoding_total_ms direct_io dynamic_uses_total_ms failed_reallocations finalize_ms \
                held_view_bytes io_backend issue_ms plan_ms realigned_bytes record_ms registered_buffer scan_ms \
                transfer_queue update_ms worker_total_ms";
    assert_eq!(Vec::from_iter(seen.keys()), Vec::from_iter(real.split(' ')));
}

#[test]
fn a_load_shows_in_the_counts_the_latency_and_the_bandwidth() {
    let mut game = Game::with(Bytes::mib(100), Bytes::mib(10), "");
    let lightmap = game.placed_in(ahead(0), GroupId::LIGHTMAP);
    game.placed(behind(9));
    game.run(100);
    let (stats, report) = (game.stats(), game.report(lightmap));
    assert_eq!(
        [stats.visible_bytes, stats.hidden_bytes, stats.lightmap_bytes],
        [size(&[0]), size(&[TAIL]), size(&[0])]
    );
    assert_eq!(
        [stats.uses, stats.lightmap_uses, stats.streamed_in_total, stats.lightmaps_streamed_in_total],
        [2, 1, 3, 2]
    );
    assert_eq!((stats.disk_bytes, stats.lightmap_disk_bytes), (Bytes(2 * 5_592_432), Bytes(5_592_432)));
    assert!((9.5..=10.0).contains(&stats.bandwidth_mib_per_s), "{}", stats.bandwidth_mib_per_s);
    assert!((530.0..650.0).contains(&stats.latency_ms_p99), "{}", stats.latency_ms_p99);
    assert_eq!((report.bytes, report.texel_factor, report.lack), (size(&[0]), Some(2.0), None));
}
