//! Settings by name: TOML files and the console.

use std::time::Duration;

use toml::{Table, Value};

use super::{Group, GroupRole, IoMode, Settings, StagingMode};
use crate::{Bytes, Error, Result};

/// A setting's value, to and from TOML.
trait Field {
    fn read(&self) -> Value;
    fn write(&mut self, value: &Value) -> Result<(), String>;
}

/// A value without its quotes, so that `5` and `"5"` are alike.
fn text(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), |text| text.trim().to_owned())
}

macro_rules! parsed_fields {
    ($($type:ty => $expected:literal, $value:expr;)*) => {$(
        impl Field for $type {
            fn read(&self) -> Value {
                $value(*self)
            }
            fn write(&mut self, value: &Value) -> Result<(), String> {
                *self = text(value).to_lowercase().parse().map_err(|_| format!("{value} is not {}", $expected))?;
                Ok(())
            }
        }
    )*};
}

parsed_fields! {
    bool => "true or false", Value::from;
    u8 => "a whole number from 0 to 255", Value::from;
    i8 => "a whole number from -128 to 127", Value::from;
    u32 => "a whole number of 0 or more", Value::from;
    // Through text, so that 0.1 does not print as 0.10000000149.
    f32 => "a number", |number: f32| Value::Float(number.to_string().parse().unwrap_or(f64::NAN));
}

macro_rules! word_fields {
    ($($type:ident { $($variant:ident = $word:literal),* })*) => {$(
        impl Field for $type {
            fn read(&self) -> Value {
                match self { $(Self::$variant => $word.into()),* }
            }
            fn write(&mut self, value: &Value) -> Result<(), String> {
                *self = match text(value).to_lowercase().as_str() {
                    $($word => Self::$variant,)*
                    _ => return Err(format!("{value} is not one of {}", [$($word),*].join(", "))),
                };
                Ok(())
            }
        }
    )*};
}

word_fields! {
    IoMode { Auto = "auto", Uring = "uring", Overlapped = "overlapped", Threads = "threads" }
    StagingMode { Auto = "auto", Imported = "imported", Mapped = "mapped", HostCopy = "host-copy" }
    GroupRole {
        Plain = "plain", Character = "character", Terrain = "terrain", Lightmap = "lightmap", Shadowmap = "shadowmap"
    }
}

impl Field for Bytes {
    fn read(&self) -> Value {
        match self.0.trailing_zeros() {
            20.. => format!("{}MiB", self.0 >> 20),
            10.. => format!("{}KiB", self.0 >> 10),
            _ => format!("{}B", self.0),
        }
        .into()
    }

    fn write(&mut self, value: &Value) -> Result<(), String> {
        *self = text(value).parse::<Self>().map_err(|error| error.to_string())?;
        Ok(())
    }
}

/// Longer times count as this one, because `Duration::MAX` rounds up as a float, and would not read back.
const FOREVER: Duration = Duration::from_secs(10u64.pow(18));

impl Field for Duration {
    fn read(&self) -> Value {
        (*self).min(FOREVER).as_secs_f64().into()
    }

    fn write(&mut self, value: &Value) -> Result<(), String> {
        let text = text(value);
        let (number, unit) = text.strip_suffix("ms").map_or((text.trim_end_matches('s'), 1.0), |ms| (ms, 1e-3));
        let seconds = number.trim().parse::<f64>().ok().and_then(|n| Self::try_from_secs_f64(n * unit).ok());
        *self =
            seconds.ok_or_else(|| format!("{value} is not a time; write seconds, as 1.5 or \"200ms\""))?.min(FOREVER);
        Ok(())
    }
}

impl<T: Field + Default> Field for Option<T> {
    fn read(&self) -> Value {
        self.as_ref().map_or("none".into(), T::read)
    }

    fn write(&mut self, value: &Value) -> Result<(), String> {
        if matches!(text(value).to_lowercase().as_str(), "none" | "auto") {
            *self = None;
            return Ok(());
        }
        self.insert(T::default()).write(value)
    }
}

type Fields<'a> = Vec<(&'static str, &'a mut dyn Field)>;

/// Lists a struct's fields by name. The pattern stops compiling when a field is left out.
macro_rules! fields {
    ($value:expr, $type:ident { $($field:ident),* } except $skipped:ident) => {{
        let $type { $($field,)* $skipped: _ } = $value;
        vec![$((stringify!($field), $field as &mut dyn Field)),*]
    }};
}

fn group_fields(group: &mut Group) -> Fields<'_> {
    fields!(group, Group {
        role, streams, priority, forced, cinematic, lod_bias, min_resident_mips, max_resident_mips
    } except name)
}

fn top_fields(settings: &mut Settings) -> Fields<'_> {
    fields!(settings, Settings {
        pool_size, budget, follow_memory_budget, safety_margin, temporary_pool, memory_loss, upload_per_frame,
        defrag_per_frame, load_time_limit, streaming, load_everything, discard_unused_mips, lightmap_factor,
        shadowmap_factor, player_boost, hidden_scale, prefetch_time, rendered_time, orphan_time, frames_per_update,
        uses_per_frame, min_resident_mips, max_resident_mips, max_level_reduction, load_at_max_reduction, io,
        direct_io, queue_depth, staging, elastic_pool, decoding_memory, max_textures, max_uses, max_requests
    } except groups)
}

fn find<'a>(mut fields: Fields<'a>, name: &str, key: &str) -> Result<&'a mut dyn Field> {
    if let Some(index) = fields.iter().position(|(known, _)| known.eq_ignore_ascii_case(name)) {
        return Ok(fields.swap_remove(index).1);
    }
    let lowercase = name.to_lowercase();
    let nearest = fields.iter().map(|(known, _)| (strsim::levenshtein(known, &lowercase), known)).min();
    Err(match nearest {
        Some((..=3, known)) => Error::setting(key, format!("there is no such setting; did you mean `{known}`?")),
        _ => Error::setting(key, "there is no such setting"),
    })
}

/// Text from UTF-8 or UTF-16, with or without a byte-order mark.
fn decode(bytes: &[u8]) -> Option<String> {
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        let (pairs, []) = bytes.as_chunks::<2>() else { return None };
        char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<String, _>>().ok()
    };
    let text = match bytes {
        [0xFF, 0xFE, ..] | [_, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0xFE, 0xFF, ..] | [0, _, ..] => utf16(bytes, u16::from_be_bytes)?,
        // Only comments can hold a legacy code page's letters, and they do not matter.
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    Some(text.trim_start_matches('\u{FEFF}').replace("\r\n", "\n").replace('\r', "\n"))
}

impl Settings {
    /// Reads a TOML file's bytes over the defaults. It takes UTF-8 and UTF-16, with or without a byte-order mark.
    ///
    /// # Errors
    /// [`Error::Setting`] for an unknown key or an impossible value, and [`Error::InvalidInput`] for bad TOML.
    pub fn from_toml(bytes: &[u8]) -> Result<Self> {
        Self::default().overlaid(bytes)
    }

    /// Reads a TOML file's bytes over these settings.
    ///
    /// # Errors
    /// As for [`from_toml`](Self::from_toml).
    pub fn overlaid(mut self, bytes: &[u8]) -> Result<Self> {
        let text = decode(bytes).ok_or(Error::invalid("the settings are neither UTF-8 nor UTF-16"))?;
        let table: Table = text.parse().map_err(|error: toml::de::Error| {
            let start = error.span().map_or(0, |span| span.start);
            let number = text.bytes().take(start).filter(|&byte| byte == b'\n').count();
            let line = text.lines().nth(number).unwrap_or_default().trim();
            Error::invalid(format!("line {} of the settings, `{line}`: {}", number + 1, error.message().trim()))
        })?;
        self.apply("", &table)?;
        self.validate()?;
        Ok(self)
    }

    /// Reads what [`to_toml`](Self::to_toml) wrote, keeping exactly its groups in their order.
    pub(crate) fn from_complete_toml(text: &str) -> Result<Self> {
        Self { groups: Vec::new(), ..Self::default() }.overlaid(text.as_bytes())
    }

    fn apply(&mut self, prefix: &str, table: &Table) -> Result<()> {
        for (name, value) in table {
            let key = format!("{prefix}{name}");
            match value {
                Value::Table(inner) if key.eq_ignore_ascii_case("groups") => self.apply("groups.", inner)?,
                Value::Table(inner) if prefix == "groups." => {
                    self.group_or_new(name);
                    self.apply(&format!("{key}."), inner)?;
                }
                _ => self.write(&key, value)?,
            }
        }
        Ok(())
    }

    /// Every setting, as TOML.
    pub fn to_toml(&self) -> String {
        let table = |fields: Fields<'_>| -> Table {
            fields.into_iter().map(|(name, field)| (name.to_owned(), field.read())).collect()
        };
        let mut copy = self.clone();
        let mut top = table(top_fields(&mut copy));
        let groups = copy.groups.iter_mut().map(|group| (group.name.clone(), table(group_fields(group)).into()));
        top.insert("groups".into(), groups.collect::<Table>().into());
        top.to_string()
    }

    /// The value of the setting named `key`, such as `budget` or `groups.terrain.priority`.
    ///
    /// # Errors
    /// [`Error::Setting`] if there is no such setting.
    pub fn get(&self, key: &str) -> Result<String> {
        let mut copy = self.clone();
        let value = copy.field(key)?.read();
        if copy.groups.len() > self.groups.len() {
            return Err(Error::setting(key, "there is no such group"));
        }
        Ok(text(&value))
    }

    /// Sets the setting named `key` from text. Naming a new group adds it.
    ///
    /// # Errors
    /// [`Error::Setting`] if there is no such setting or the text is not of its kind. Nothing changes then.
    pub fn set(&mut self, key: &str, value: &str) -> Result<()> {
        let mut next = self.clone();
        next.write(key, &value.trim().trim_matches(['"', '\'']).into())?;
        *self = next;
        Ok(())
    }

    fn write(&mut self, key: &str, value: &Value) -> Result<()> {
        self.field(key)?.write(value).map_err(|reason| Error::setting(key, reason))
    }

    fn field(&mut self, key: &str) -> Result<&mut dyn Field> {
        match key.split('.').collect::<Vec<_>>()[..] {
            [groups, group, name] if groups.eq_ignore_ascii_case("groups") => {
                find(group_fields(self.group_or_new(group)), name, key)
            }
            _ => find(top_fields(self), key, key),
        }
    }

    fn group_or_new(&mut self, name: &str) -> &mut Group {
        let index = self.group_index(name).unwrap_or_else(|| {
            self.groups.push(Group::new(name));
            self.groups.len() - 1
        });
        &mut self.groups[index]
    }
}
