//! The `mipstream` tool. It uses the library through its public API alone.

mod bench;
#[path = "../../cook/srgb.rs"]
mod colour;
mod cook;
mod doctor;
mod fly;
mod inspect;
mod pack;
mod replay;
mod report;
mod scene;
mod settings;
mod terminal;
mod textures;
mod town;
mod verify;
#[path = "../../../examples/renderer/vulkan/mod.rs"]
mod vulkan;

use std::process::ExitCode;

use clap::Parser;
use clap::error::ErrorKind;
use mipstream::vk;

#[derive(Parser)]
#[command(
    version,
    about = "Texture mip streaming for Vulkan",
    after_help = "A SIZE is written as 64MiB or 1.5GiB. A bare number is MiB."
)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// Run under the Vulkan validation layer, and fail on any message
    #[arg(long, global = true)]
    validate: bool,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Render a camera flight through a scene while its textures stream
    Fly(Box<fly::Arguments>),
    /// Describe texture files, and say whether they will stream well
    Inspect(inspect::Arguments),
    /// Stream texture files through the pool, and read them back from the GPU
    Verify(verify::Arguments),
    /// Turn PNG, JPEG, WebP and TGA into mipmapped KTX2
    Cook(cook::command::Arguments),
    /// Put textures into one file, for shipping
    Pack(pack::Arguments),
    /// Run a recorded trace in virtual time, with no GPU and no texture files
    Replay(replay::ReplayArguments),
    /// Replay a trace over many pool sizes, and name the smallest that is good enough
    Sweep(replay::SweepArguments),
    /// Measure streaming bandwidth and latency on this disk and GPU
    Bench(bench::Arguments),
    /// Check the streamer on this GPU, and print what a bug report needs
    Doctor(doctor::Arguments),
}

fn main() -> ExitCode {
    let Arguments { command, validate } = match Arguments::try_parse() {
        Ok(arguments) => arguments,
        Err(error) if !error.use_stderr() || error.kind() == ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand => {
            error.exit()
        }
        Err(error) => {
            let text = error.to_string();
            let lines = text.lines().take_while(|line| !line.starts_with("Usage") && !line.starts_with("For more"));
            eprintln!("{}", one_line(&lines.collect::<Vec<_>>().join("\n")));
            return ExitCode::from(2);
        }
    };
    let result = match command {
        Command::Fly(arguments) => fly::run(&arguments, validate),
        Command::Inspect(arguments) => inspect::run(&arguments),
        Command::Verify(arguments) => verify::run(&arguments, validate),
        Command::Cook(arguments) => cook::command::run(&arguments),
        Command::Pack(arguments) => pack::run(&arguments),
        Command::Replay(arguments) => replay::replay(&arguments),
        Command::Sweep(arguments) => replay::sweep(&arguments),
        Command::Bench(arguments) => bench::run(&arguments, validate),
        Command::Doctor(arguments) => doctor::run(&arguments, validate),
    };
    let Err(mut error) = result else { return ExitCode::SUCCESS };
    if error.root_cause().downcast_ref() == Some(&vk::Result::ERROR_DEVICE_LOST) {
        error = mipstream::Error::DeviceLost.into();
    }
    eprintln!("error: {}", one_line(&format!("{error:#}")));
    ExitCode::FAILURE
}

fn one_line(text: &str) -> String {
    text.lines().map(str::trim).filter(|line| !line.is_empty()).collect::<Vec<_>>().join(" ")
}
