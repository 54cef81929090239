//! A pool that is filled to the brim: resizing, defragmentation and panics.

use std::time::Duration;

use mipstream::*;

use crate::brim;

const FRAME: Duration = Duration::from_micros(16_667);

#[test]
fn fewer_than_one_grow_in_a_thousand_is_unmet_at_97_percent() {
    for seed in 0..3 {
        let mut simulation = Simulation::new(brim::settings(), Hardware::default()).unwrap();
        let add = |index| simulation.world().add_texture(Source::imagined("texture", brim::shape(index))).unwrap();
        let textures: Vec<_> = (0..brim::TEXTURES).map(add).collect();
        simulation.stream_all().unwrap();
        let mut workload = brim::Workload::new(seed, brim::aligned_size);
        for frame in 0..20_000 {
            if let Some((texture, level)) = workload.step(frame) {
                simulation.world().request_level(textures[texture], Some(level)).unwrap();
            }
            simulation.frame(&[], FRAME).unwrap();
            workload.judge(frame, |texture| simulation.view(textures[texture]).unwrap().level);
        }
        let stats = simulation.stats();
        println!("seed {seed}: {} of {} grows unmet, {} moved", workload.unmet, workload.grows, stats.defrag_bytes);
        assert!(stats.pool_peak_bytes.0 * 100 > brim::POOL.0 * 96 && workload.grows > 4000);
        assert!(workload.unmet * 1000 < workload.grows);
    }
}
