//! The results of `bench`, for people.

use mipstream::Bytes;
use serde_json::Value;

use crate::report::html::{BLUE, RED, page};
use crate::report::plot::Plot;
use crate::terminal::say;

const BAR: f64 = 40.0;

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_default()
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

fn size(value: &Value) -> Bytes {
    Bytes(value.as_u64().unwrap_or_default())
}

fn rows(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

/// The figure with this key, and its spread.
fn rate(json: &Value, key: &str) -> String {
    let [median, least, most] = ["", "_min", "_max"].map(|ending| number(&json[format!("{key}{ending}")]));
    format!("{median:.0} MiB/s ({least:.0} to {most:.0})")
}

/// A page with the plot of the urgent mip's latency.
pub fn plot(json: &Value) -> String {
    let mut urgent = rows(&json["urgent"]).to_vec();
    urgent.sort_by(|a, b| number(&a["read_mib_per_s"]).total_cmp(&number(&b["read_mib_per_s"])));
    let column = |key| Vec::from_iter(urgent.iter().map(|row| number(&row[key])));
    let (loads, lines) =
        (column("read_mib_per_s"), [("median", BLUE, column("ms_p50")), ("p99", RED, column("ms_p99"))]);
    let title = format!("The time for one urgent mip of {}", size(&json["urgent_bytes"]));
    let summary = [
        ("device", text(&json["device"]).to_owned()),
        ("streaming", rate(json, "mib_per_s")),
        ("the disk alone", rate(json, "disk_mib_per_s")),
    ];
    page("mipstream bench", &summary, &[Plot::of_lines(&loads, &lines).finish(&title, "MiB/s read meanwhile", "ms")])
}

pub fn print(json: &Value) {
    say!("{} textures, {}, on {}", json["textures"], size(&json["read_bytes"]), text(&json["device"]));
    let path = match (json["direct_io"] == true, json["cold"] == true) {
        (true, _) => "direct",
        (false, true) => "buffered",
        (false, false) => "buffered, and maybe cached",
    };
    let shown = Vec::from_iter(
        rows(&json["shown_settings"]).iter().map(|key| format!("{} = {}", text(key), json["settings"][text(key)])),
    );
    say!("  settings    {}\n              and the library's defaults for the rest", shown.join("\n              "));
    say!("  reader      {}, {path}", text(&json["io_backend"]));
    say!("  staging     {}", text(&json["staging"]));
    say!("\nThe median of {} runs, with the least and the most:", json["runs"]);
    say!("  bandwidth   {} read, for {:.2} CPU s/GiB", rate(json, "mib_per_s"), number(&json["cpu_s_per_gib"]));
    if json["texel_bytes"] != json["read_bytes"] {
        say!("  texels      {}", rate(json, "texel_mib_per_s"));
    }
    let (cpu, share) = (number(&json["disk_cpu_s_per_gib"]), 100.0 * number(&json["disk_share"]));
    say!(
        "  disk alone  {}, for {cpu:.2} CPU s/GiB; streaming reaches {share:.0}% of that",
        rate(json, "disk_mib_per_s")
    );
    let [p50, p99] = ["latency_ms_p50", "latency_ms_p99"].map(|key| number(&json[key]));
    say!(
        "  latency     {p50:.1} ms median, {p99:.1} ms p99, from start to end of each of {} loads",
        json["latency_samples"]
    );
    say!("  the stages overlap; of {:.0} ms, each was busy for", number(&json["elapsed_ms"]));
    json["stage_ms"]
        .as_object()
        .into_iter()
        .flatten()
        .for_each(|(stage, time)| say!("    {stage:<12}{:>7.0} ms", number(time)));
    say!("  the limit is {}", text(&json["limit"]));
    print_urgent(json);
    print_sweep(json);
}

fn print_urgent(json: &Value) {
    let urgent = rows(&json["urgent"]);
    if urgent.is_empty() {
        return say!("\nNo texture has a mip that streams, so there is no urgent one to time.");
    }
    say!(
        "\nOne urgent mip of {}, from asking for it to its view, while hidden ones load:",
        size(&json["urgent_bytes"])
    );
    say!(
        "{:>12}{:>12}{:>9}{:>11}{:>9}   # median, - p99",
        "background",
        "MiB/s read",
        "samples",
        "median ms",
        "p99 ms"
    );
    let longest = urgent.iter().map(|row| number(&row["ms_p99"])).fold(0.0, f64::max);
    for row in urgent {
        let [percent, read, samples, p50, p99] =
            ["background_percent", "read_mib_per_s", "samples", "ms_p50", "ms_p99"].map(|it| number(&row[it]));
        let [solid, whole] = [p50, p99].map(|millis| (millis / longest * BAR).ceil() as usize);
        say!("{percent:>11.0}%{read:>12.0}{samples:>9}{p50:>11.2}{p99:>9.2}   {:-<whole$}", "#".repeat(solid));
    }
}

fn print_sweep(json: &Value) {
    if let Some(rows) = json["sweep"].as_array() {
        say!("\n{:>10}{:>14}{:>17}{:>10}{:>9}", "io", "queue_depth", "temporary_pool", "staging", "MiB/s");
        for row in rows {
            say!(
                "{:>10}{:>14}{:>17}{:>10}{:>9.0}",
                text(&row["io"]),
                number(&row["queue_depth"]),
                size(&row["temporary_pool_bytes"]),
                text(&row["staging"]),
                number(&row["mib_per_s"])
            );
        }
        let best = &json["recommended"];
        say!("\n# recommended: the cheapest within 5% of the fastest");
        say!(
            "io = {}\nqueue_depth = {}\ntemporary_pool = \"{}\"",
            best["io"],
            best["queue_depth"],
            size(&best["temporary_pool_bytes"])
        );
        // A settings file travels to other drivers, where `auto` may know better.
        if best["staging"] != json["staging"] {
            say!("# this reads faster here, but check your frame times with it\nstaging = {}", best["staging"]);
        }
    }
}
