//! The report: one page that works offline.

use anyhow::Result;
use base64::Engine;
use image::buffer::ConvertBuffer;
use mipstream::{Bytes, Mip, Stats, TextureReport};

use super::Sharpness;
use super::history::{History, MAP_KINDS, MAP_ROWS};
use super::plot::{Plot, escape};

pub const BLUE: &str = "#4a86c5";
pub const RED: &str = "#d1342f";
pub const INK: &str = "#1d2530";

pub fn page(title: &str, summary: &[(&str, String)], sections: &[String]) -> String {
    let tiles: String =
        summary.iter().map(|(label, value)| format!("<div><dt>{label}</dt><dd>{}</dd></div>", escape(value))).collect();
    include_str!("page.html").replacen(
        "<!-- body -->",
        &format!("<h1>{}</h1>\n<dl>{tiles}</dl>\n{}", escape(title), sections.join("\n")),
        1,
    )
}

pub fn table(title: &str, headers: &[&str], rows: impl Iterator<Item = Vec<String>>) -> String {
    let headers: String = headers.iter().map(|header| format!("<th><button>{header}</button></th>")).collect();
    let row = |cells: Vec<String>| {
        format!("<tr>{}</tr>\n", cells.iter().map(|cell| format!("<td>{}</td>", escape(cell))).collect::<String>())
    };
    format!(
        "<section><h2>{title}</h2><table><thead><tr>{headers}</tr></thead><tbody>\n{}</tbody></table></section>",
        rows.map(row).collect::<String>()
    )
}

/// Nothing, unless moving frames were compared.
pub fn moving_pictures(sharpness: &Sharpness) -> Result<Vec<String>> {
    let Some(worst) = &sharpness.worst else { return Ok(Vec::new()) };
    let (times, decibels) = sharpness.series();
    let plot = Plot::of_lines(&times, &[("against all mips; 99 where equal", BLUE, decibels)]);
    let mut figures = String::new();
    for (picture, caption) in worst.pictures.iter().zip(["as streamed", "with all mips"]) {
        let (picture, mut png): (image::RgbImage, _) = (picture.convert(), std::io::Cursor::new(Vec::new()));
        picture.write_to(&mut png, image::ImageFormat::Png)?;
        let data = base64::engine::general_purpose::STANDARD.encode(png.get_ref());
        figures += &format!(
            r#"<figure><figcaption class="legend">{caption}</figcaption><img alt="{caption}" src="data:image/png;base64,{data}"></figure>"#
        );
    }
    let title = format!("The worst frame: {:.1} dB at {:.1} s", worst.psnr_db, worst.seconds);
    Ok(vec![
        plot.finish("PSNR of each frame", "seconds", "dB"),
        format!(r#"<section><h2>{title}</h2><div class="pair">{figures}</div></section>"#),
    ])
}

pub fn sections(history: &History, pool: Bytes, textures: &[TextureReport]) -> Result<Vec<String>> {
    let samples = &history.samples;
    let times: Vec<_> = samples.iter().map(|sample| sample.seconds).collect();
    let series = |figure: fn(&Stats) -> f64| samples.iter().map(|sample| figure(&sample.stats)).collect::<Vec<_>>();

    let required = series(|stats| (stats.required_bytes + stats.non_streaming_bytes).as_mib());
    let mut memory = Plot::new(
        &times,
        required.iter().copied().fold(pool.as_mib(), f64::max).min(pool.as_mib() * 2.0) * 1.04,
        260.0,
    );
    memory.stack(
        pool.as_mib(),
        &[
            ("non-streaming", "#40a084", series(|stats| stats.non_streaming_bytes.as_mib())),
            ("forced", "#9a7fd0", series(|stats| stats.forced_bytes.as_mib())),
            ("visible", BLUE, series(|stats| stats.visible_bytes.as_mib())),
            ("hidden", "#9cc2e8", series(|stats| stats.hidden_bytes.as_mib())),
            ("cached", "#d9dde3", series(|stats| stats.cached_bytes.as_mib())),
        ],
    );
    memory.line("required", RED, &required);
    memory.line(
        "budget",
        "#e08a00",
        &series(|stats| (stats.streaming_budget_bytes + stats.non_streaming_bytes).as_mib()),
    );
    memory.line("pool", INK, &series(|stats| stats.pool_bytes.as_mib()));

    let blur = [
        ("missing", BLUE, series(|stats| stats.blur_percent)),
        ("denied by the budget", RED, series(|stats| stats.budget_blur_percent)),
    ];
    let missing = [
        ("visible mips that are not resident", BLUE, series(|stats| stats.missing_visible_mips as f64)),
        ("visible textures that the budget blurs", RED, series(|stats| stats.visible_textures_over_budget as f64)),
    ];
    let rates = samples.windows(2).map(|pair| {
        (pair[1].stats.read_bytes - pair[0].stats.read_bytes).as_mib() / (pair[1].seconds - pair[0].seconds).max(1e-3)
    });
    let bandwidth = [("read per second of game time", BLUE, [0.0].into_iter().chain(rates).collect())];
    let latency = [
        ("median", BLUE, series(|stats| stats.latency_ms_p50)),
        ("99th percentile", RED, series(|stats| stats.latency_ms_p99)),
    ];
    Ok(vec![
        Plot::of_lines(&times, &blur).finish("Blur", "seconds", "% of visible bytes"),
        memory.finish("Memory by kind", "seconds", "MiB"),
        Plot::of_lines(&times, &missing).finish("Missing mips", "seconds", "count"),
        Plot::of_lines(&times, &bandwidth).finish("Bandwidth", "seconds", "MiB/s"),
        Plot::of_lines(&times, &latency).finish("Latency, over the last 1,024 loads", "seconds", "ms"),
        pool_map(history, &times, pool)?,
        texture_table(textures),
    ])
}

fn pool_map(history: &History, times: &[f64], pool: Bytes) -> Result<String> {
    let samples = &history.samples;
    let colour = |x: u32, y: u32| {
        MAP_KINDS[samples.get(x as usize).map_or(0, |sample| sample.map[MAP_ROWS - 1 - y as usize].into())].0.into()
    };
    let mut png = std::io::Cursor::new(Vec::new());
    image::RgbImage::from_fn(samples.len().max(1) as u32, MAP_ROWS as u32, colour)
        .write_to(&mut png, image::ImageFormat::Png)?;
    let mut plot = Plot::new(times, pool.as_mib(), MAP_ROWS as f64);
    plot.picture(&base64::engine::general_purpose::STANDARD.encode(png.get_ref()));
    for ([red, green, blue], label) in MAP_KINDS.into_iter().filter(|kind| !kind.1.is_empty()) {
        plot.key(label, &format!("rgb({red},{green},{blue})"));
    }
    let rises = |count: fn(&Stats) -> u64| {
        samples.windows(2).filter(move |pair| count(&pair[1].stats) > count(&pair[0].stats)).map(|pair| pair[1].seconds)
    };
    plot.marks("moves (above)", "#de3c8c", rises(|stats| stats.defrag_moves), true);
    plot.marks("panics", RED, rises(|stats| stats.panic_defragmentations + stats.panic_stream_outs), false);
    Ok(plot.finish("The pool's addresses", "seconds", "MiB"))
}

fn texture_table(textures: &[TextureReport]) -> String {
    let headers =
        ["texture", "size", "stream type", "calculated", "required", "desired", "loaded", "KiB", "why it lacks mips"];
    let row = |report: &TextureReport| {
        let size = report.shape.map(|shape| format!("{}×{}", shape.extent[0], shape.extent[1]));
        let levels = [report.calculated_level, report.required_level, report.desired_level, report.loaded_level];
        let levels = levels.map(|level| level.as_ref().map(Mip::to_string).unwrap_or_default());
        let lack = report.lack.as_ref().map(ToString::to_string).unwrap_or_default();
        [
            &[report.name.to_string(), size.unwrap_or_default(), report.stream_type.name().into()][..],
            &levels,
            &[(report.bytes.0 / 1024).to_string(), lack],
        ]
        .concat()
    };
    let mut textures: Vec<_> = textures.iter().collect();
    textures.sort_by_key(|report| {
        (report.loaded_level.is_some() && report.loaded_level <= report.required_level, std::cmp::Reverse(report.bytes))
    });
    table(
        "Textures at the end (level 0 is the finest; click a heading to sort)",
        &headers,
        textures.into_iter().map(row),
    )
}
