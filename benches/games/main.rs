//! Plays several kinds of game in virtual time, and judges the streamer by the pixels on screen.
//!
//! `docs/performance.md` has the method. It uses only the API of release 0.1, so that releases can be compared.

mod games;
mod judge;
mod play;
mod route;
mod town;
mod vector;

use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use games::GAMES;
use mipstream::Bytes;
use play::{Disk, Score};

const USAGE: &str = "ci/bench games [--seed NUMBER] [--room FACTOR] [GAME...]";
const DISKS: [Disk; 3] = [
    Disk { name: "NVMe", bandwidth: Bytes::mib(3500), latency: Duration::from_micros(100) },
    Disk { name: "SATA", bandwidth: Bytes::mib(500), latency: Duration::from_micros(200) },
    Disk { name: "hard disk", bandwidth: Bytes::mib(80), latency: Duration::from_millis(10) },
];

struct Arguments {
    seed: u64,
    /// The pool's size, as a multiple of the most that is in view at once.
    room: f64,
    games: Vec<String>,
}

impl Arguments {
    fn parse(mut words: impl Iterator<Item = String>) -> Result<Self> {
        let mut arguments = Self { seed: 1, room: 3.0, games: Vec::new() };
        let names = GAMES.map(|(name, _)| name);
        while let Some(word) = words.next() {
            match word.as_str() {
                // Cargo adds it.
                "--bench" => {}
                "--seed" => arguments.seed = words.next().and_then(|it| it.parse().ok()).context(USAGE)?,
                "--room" => arguments.room = words.next().and_then(|it| it.parse().ok()).context(USAGE)?,
                name if names.contains(&name) => arguments.games.push(word),
                _ => bail!("{USAGE}\nThe games are {}.", names.join(", ")),
            }
        }
        ensure!((0.5..=100.0).contains(&arguments.room), "--room is from 0.5 to 100");
        Ok(arguments)
    }
}

fn print_row(game: &str, pool: &str, disk: &str, Score { blur, pops, waste, read, reread }: Score) {
    let [read, reread] = [read, reread].map(|bytes| bytes.0 >> 20);
    println!("{game:<9} {pool:>9}  {disk:<9} {blur:>7.2} {pops:>5} {waste:>6.2} {read:>9} {reread:>11}");
}

fn main() -> Result<()> {
    let Arguments { seed, room, games } = Arguments::parse(std::env::args().skip(1))?;
    println!("seed {seed}, room {room}");
    println!("game      pool, MiB  disk      blur, %  pops  waste read, MiB reread, MiB");
    let mut scores = DISKS.map(|_| Vec::new());
    for (name, make) in GAMES.into_iter().filter(|(name, _)| games.is_empty() || games.iter().any(|it| it == name)) {
        let game = make(&mut fastrand::Rng::with_seed(seed));
        let pool = play::pool_for(&game, room);
        for (index, score) in play::play(&game, pool, &DISKS).context(name)?.into_iter().enumerate() {
            print_row(name, &(pool.0 >> 20).to_string(), DISKS[index].name, score);
            scores[index].push(score);
        }
    }
    DISKS.iter().zip(scores).for_each(|(disk, scores)| print_row("all", "", disk.name, Score::of_all(&scores)));
    Ok(())
}
