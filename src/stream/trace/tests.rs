use super::*;

const STORED: [&[u8]; 3] = [
    include_bytes!("../../../tests/stored/version-1.trace"),
    include_bytes!("../../../tests/stored/version-2.trace"),
    include_bytes!("../../../tests/stored/version-3.trace"),
];

#[test]
fn every_record_of_a_stored_trace_is_written_again_byte_for_byte() {
    for trace in STORED {
        let mut rest = &trace[MAGIC.len() + size_of_val(&VERSION)..];
        while !rest.is_empty() {
            let (record, after) = Record::decode(rest).unwrap();
            assert_eq!(record.encode().unwrap(), rest[..rest.len() - after.len()]);
            rest = after;
        }
    }
}

#[test]
fn of_a_real_device_s_time_only_that_of_paused_frames_is_recorded() {
    let (mut recording, file) = (Recording::new(true), tempfile::NamedTempFile::new().unwrap());
    recording.start(Box::new(file.reopen().unwrap()), &Settings::default(), 0);
    let frames = |recording: &mut Recording, times: &[[u64; 2]]| {
        times.iter().map(|it| it.map(Duration::from_millis)).for_each(|[game, now]| recording.time_pause(game, now));
    };
    frames(&mut recording, &[[0, 100], [16, 150], [0, 170], [0, 200]]);
    recording.end_blocking_call();
    frames(&mut recording, &[[0, 900], [0, 910], [16, 990]]);
    recording.stop().unwrap();

    let (trace, mut pauses) = (std::fs::read(file).unwrap(), Vec::new());
    let mut rest = &trace[MAGIC.len() + size_of_val(&VERSION)..];
    while let Some((record, after)) = Record::decode(rest) {
        pauses.extend(if let Record::RealTime(pause) = record { Some(pause.as_millis()) } else { None });
        rest = after;
    }
    assert_eq!(pauses, [20, 30, 10]);
}
