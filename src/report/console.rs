//! The console: a command line in, text out.

use std::collections::VecDeque;
use std::fmt::Write;

use super::texture::or_blank;
use crate::{Bytes, Settings, Stats, StreamType, TextureId, TextureReport, Use, Visibility};

const HELP: &str = "\
stat streaming [sortby=name] [maxhistoryframes=N]   the main figures: now, mean and maximum
stat streamingdetails [the same options]            every figure
ListStreamingTextures [NAME]                        streaming textures, as CSV
ListTextures [NAME]                                 all textures, as CSV
InvestigateTexture NAME                             all that is known, each use included
TrackTexture NAME, UntrackTexture NAME              log each change of state
ListTrackedTextures                                 the names that are tracked
TextureGroups                                       memory by group
DumpTextureStreamingStats                           every figure, the groups and the settings
Settings                                            every setting, as TOML
SETTING [VALUE]                                     read or set a setting
NAME is any part of a name. Case is ignored.
";
const MAIN_SECTIONS: [&str; 3] = ["pools", "mips", "counts"];
const OTHER_MAIN_FIGURES: [&str; 4] =
    ["in_flight_bytes", "bandwidth_mib_per_s", "frame_bandwidth_mib_per_s", "update_ms"];

/// What the console asks of a streamer.
pub(crate) trait Subject {
    /// The stats now, and those of recent frames, newest first.
    fn history(&self) -> (&Stats, &VecDeque<Stats>);
    fn reports(&self) -> Vec<TextureReport>;
    fn uses_of(&self, texture: TextureId) -> Vec<(Use, Visibility)>;
    fn tracked_names(&self) -> &[String];
    fn track(&mut self, names: Vec<String>);
    fn settings(&self) -> &Settings;
    /// Uploads are on the graphics queue, which changes some defaults.
    fn shares_uploads(&self) -> bool;
    fn change_settings(&mut self, settings: Settings) -> crate::Result<()>;
}

pub(crate) fn name_matches(name: &str, lowercase_part: &str) -> bool {
    name.to_lowercase().contains(lowercase_part)
}

pub(crate) fn run(subject: &mut dyn Subject, line: &str) -> Result<String, String> {
    let line = line.trim();
    let (command, rest) = line.split_once(|c: char| c.is_whitespace() || c == '=').unwrap_or((line, ""));
    let argument = rest.trim().trim_matches('"').to_lowercase();
    let named =
        |subject: &dyn Subject| subject.reports().into_iter().filter(|report| name_matches(&report.name, &argument));
    match command.to_lowercase().as_str() {
        "" | "help" => Ok(HELP.into()),
        "stat" => stat(subject.history(), &argument),
        "listtextures" => Ok(TextureReport::to_csv(&named(subject).collect::<Vec<_>>())),
        "liststreamingtextures" => {
            let streaming = named(subject).filter(|report| report.stream_type != StreamType::NonStreaming);
            Ok(TextureReport::to_csv(&streaming.collect::<Vec<_>>()))
        }
        "investigatetexture" | "tracktexture" | "untracktexture" if argument.is_empty() => {
            Err(format!("{command} needs a part of a texture's name"))
        }
        "investigatetexture" => {
            let text: String = named(subject).map(|report| investigate(subject, &report)).collect();
            Ok(if text.is_empty() { format!("no texture's name holds `{argument}`\n") } else { text })
        }
        "tracktexture" => {
            let count = named(subject).count();
            let others = subject.tracked_names().iter().filter(|name| **name != argument);
            subject.track(others.chain([&argument]).cloned().collect());
            Ok(format!("tracking `{argument}`: {count} textures so far\n"))
        }
        "untracktexture" => {
            let mut names = subject.tracked_names().to_vec();
            let index =
                names.iter().position(|name| *name == argument).ok_or(format!("`{argument}` is not tracked"))?;
            names.remove(index);
            subject.track(names);
            Ok(format!("no longer tracking `{argument}`\n"))
        }
        "listtrackedtextures" => Ok(tracked(subject)),
        "texturegroups" => Ok(groups(subject)),
        "dumptexturestreamingstats" => {
            Ok([stat(subject.history(), "streamingdetails")?, groups(subject), in_force(subject).to_toml()].join("\n"))
        }
        "settings" => Ok(in_force(subject).to_toml()),
        _ => setting(subject, command, rest.trim().trim_start_matches('='))
            .map_err(|error| format!("{error} (`help` lists the commands)")),
    }
}

fn setting(subject: &mut dyn Subject, key: &str, value: &str) -> crate::Result<String> {
    if !value.is_empty() {
        let mut settings = subject.settings().clone();
        settings.set(key, value)?;
        subject.change_settings(settings)?;
    }
    Ok(format!("{} = {}\n", key.to_lowercase(), in_force(subject).get(key)?))
}

fn stat((now, earlier): (&Stats, &VecDeque<Stats>), arguments: &str) -> Result<String, String> {
    let mut words = arguments.split_whitespace();
    let is_detailed = match words.next() {
        Some("streaming") => false,
        Some("streamingdetails") => true,
        _ => return Err("say `stat streaming` or `stat streamingdetails`".into()),
    };
    let (mut by_name, mut frames) = (false, 60);
    for word in words {
        match word.trim_start_matches('-').split_once('=') {
            Some(("sortby", "name")) => by_name = true,
            Some(("maxhistoryframes", count)) if count.parse::<usize>().is_ok_and(|count| count > 0) => {
                frames = count.parse().unwrap_or(frames);
            }
            _ => return Err(format!("`{word}` is neither sortby=name nor maxhistoryframes=N, with N above 0")),
        }
    }
    let history: Vec<_> = [now].into_iter().chain(earlier).take(frames).map(Stats::figures).collect();
    let mut rows: Vec<_> = history.first().into_iter().flatten().enumerate().collect();
    rows.retain(|(_, (section, name, _))| {
        is_detailed || MAIN_SECTIONS.contains(section) || OTHER_MAIN_FIGURES.contains(name)
    });
    if by_name {
        rows.sort_by_key(|(_, (_, name, _))| *name);
    }
    let mut text =
        format!("{:<42}{:>12}{:>12}{:>12}\n", format!("over {} frames", history.len()), "now", "mean", "max");
    for (index, (section, name, now)) in rows {
        let values = history.iter().map(|figures| figures[index].2.value());
        let mean = now.map(|_| values.clone().sum::<f64>() / history.len() as f64);
        let max = now.map(|_| values.fold(0.0, f64::max));
        let _ = writeln!(text, "{section:<13}{name:<29}{now:>12}{mean:>12}{max:>12}");
    }
    Ok(text)
}

fn investigate(subject: &dyn Subject, report: &TextureReport) -> String {
    let level = |level: Option<_>| level.map_or("none".into(), |known| format!("{known} ({})", report.size_at(level)));
    let group = subject.settings().groups.get(report.group.index()).map(|group| &group.name);
    let facts = [
        (
            "format",
            or_blank(
                report
                    .shape
                    .map(|shape| format!("{:?}, {:?}, {} levels", shape.format, shape.view_type(), shape.levels)),
            ),
        ),
        ("group", or_blank(group)),
        ("priority", report.priority.to_string()),
        ("stream type", report.stream_type.name().into()),
        ("calculated level", level(report.calculated_level)),
        ("requested level", level(report.requested_level)),
        ("required level", level(report.required_level)),
        ("visible level", level(report.visible_level)),
        ("desired level", level(report.desired_level)),
        ("loading level", level(report.loading_level)),
        ("loaded level", level(report.loaded_level)),
        ("memory", report.bytes.to_string()),
        ("last seen", report.last_seen.map_or("never".into(), |ago| format!("{:.1} s ago", ago.as_secs_f64()))),
        ("lacks mips", report.lack.as_ref().map_or("no".into(), ToString::to_string)),
    ];
    let mut text = format!("{}\n", report.name);
    for (label, value) in facts {
        let _ = writeln!(text, "  {label:<18}{value}");
    }
    for (Use { bounds, texel_factor, dynamic, .. }, visibility) in subject.uses_of(report.texture) {
        let (kind, min, max) = (if dynamic { "dynamic use" } else { "static use" }, bounds.min, bounds.max);
        let _ = writeln!(
            text,
            "  {kind:<18}{min:.2?} to {max:.2?}, texel factor {texel_factor:.3}, visibility: {visibility:?}"
        );
    }
    text
}

fn tracked(subject: &dyn Subject) -> String {
    let reports = subject.reports();
    let line = |part: &String| {
        let names: Vec<_> =
            reports.iter().map(|report| &*report.name).filter(|name| name_matches(name, part)).collect();
        format!("{part}: {}\n", names.join(", "))
    };
    let text: String = subject.tracked_names().iter().map(line).collect();
    if text.is_empty() { "no texture is tracked\n".into() } else { text }
}

fn groups(subject: &dyn Subject) -> String {
    let reports = subject.reports();
    let mut text = format!("{:<16}{:>10}{:>14}{:>16}\n", "group", "textures", "memory", "lacking mips");
    for (index, group) in subject.settings().groups.iter().enumerate() {
        let members = || reports.iter().filter(|report| report.group.index() == index);
        let bytes: Bytes = members().map(|report| report.bytes).sum();
        let lacking = members()
            .filter(|report| report.loaded_level.is_none() || report.loaded_level > report.required_level)
            .count();
        let _ = writeln!(text, "{:<16}{:>10}{bytes:>14}{lacking:>16}", group.name, members().count());
    }
    text
}

fn in_force(subject: &dyn Subject) -> Settings {
    subject.settings().in_force(subject.shares_uploads())
}
