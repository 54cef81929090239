//! The flags for the streamer's settings, which `fly` and `bench` share.

use std::path::PathBuf;

use anyhow::{Context, Result};
use mipstream::{Bytes, ParseBytesError, Settings};

use crate::fly::AutoPool;

#[derive(Clone, Copy)]
enum Pool {
    Auto,
    Size(Bytes),
}

#[derive(clap::Args)]
pub struct SettingsFlags {
    /// The pool's size, or "auto" for an elastic pool that follows the device's memory budget [default: 145MiB; but
    /// what the images take on this device for the plain flight through the town, and room for the files in `bench`]
    #[arg(long, value_name = "SIZE", value_parser = pool)]
    pool: Option<Pool>,
    /// The temporary pool [default: a share of the pool]
    #[arg(long, value_name = "SIZE")]
    temp: Option<Bytes>,
    /// The safety margin [default: a share of the pool]
    #[arg(long, value_name = "SIZE")]
    margin: Option<Bytes>,
    /// The reader [default: auto]
    #[arg(long, value_parser = ["auto", "uring", "overlapped", "threads"])]
    io: Option<String>,
    /// A TOML settings file; the flags above override it
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

fn pool(text: &str) -> Result<Pool, ParseBytesError> {
    if text.eq_ignore_ascii_case("auto") { Ok(Pool::Auto) } else { text.parse().map(Pool::Size) }
}

impl SettingsFlags {
    pub fn shape_the_pool(&self) -> bool {
        self.pool.is_some() || self.config.is_some() || self.temp.is_some() || self.margin.is_some()
    }

    pub fn has_auto_pool(&self) -> bool {
        matches!(self.pool, Some(Pool::Auto))
    }

    /// `usual_pool` serves where neither a flag nor the file gives a size.
    pub fn settings(&self, support: &mipstream::DeviceSupport, usual_pool: Bytes) -> Result<Settings> {
        let load = |path: &PathBuf| {
            let bytes = std::fs::read(path)?;
            let (settings, table) = (Settings::from_toml(&bytes)?, toml::from_slice::<toml::Table>(&bytes));
            let has_size =
                table.is_err() || table.is_ok_and(|it| it.keys().any(|key| key.eq_ignore_ascii_case("pool_size")));
            Ok((settings, has_size))
        };
        let (mut settings, has_size) = match &self.config {
            Some(path) => anyhow::Result::<_>::with_context(load(path), || path.display().to_string())?,
            None => (Settings::default(), false),
        };
        match self.pool {
            Some(Pool::Size(size)) => settings.pool_size = size,
            Some(Pool::Auto) => AutoPool::configure(&mut settings, support),
            None if has_size => {}
            None => settings.pool_size = usual_pool,
        }
        settings.temporary_pool = self.temp.or(settings.temporary_pool);
        settings.safety_margin = self.margin.or(settings.safety_margin);
        self.io.iter().try_for_each(|io| settings.set("io", io))?;
        settings.validate()?;
        Ok(settings)
    }
}
