//! A loading bar that is drawn while a call blocks.

use std::time::Duration;

use crate::*;

#[test]
fn a_ticket_s_progress_moves_on_during_a_blocking_call() {
    let hardware = Hardware { bandwidth: Bytes::mib(50), ..Hardware::default() };
    let mut simulation = Simulation::new(Settings::default(), hardware).unwrap();
    let source = Source::imagined("wall", Shape::new_2d(vk::Format::BC7_UNORM_BLOCK, 2048, 2048));
    let textures = (0..16).map(|_| simulation.world().add_texture(source.clone()).unwrap()).collect();
    let ticket = simulation.world().prestream(Prestream::Textures(textures), Duration::MAX).unwrap();
    let mut loaded = Vec::new();
    let draw = |_: &mut Streamer| {
        loaded.push(ticket.progress().loaded);
        Ok(())
    };
    simulation.stream_all_with(draw).unwrap();
    loaded.dedup();
    assert!(loaded.len() >= 16 && loaded.is_sorted(), "{loaded:?}");
    let Progress { loaded, total } = ticket.progress();
    assert_eq!([loaded, total], [simulation.stats().current_bytes; 2]);
}
