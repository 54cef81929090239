//! Plots, as inline SVG.

use std::fmt::Write;

const LEFT: f64 = 64.0;
const TOP: f64 = 26.0;
const WIDTH: f64 = 960.0;

pub fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

/// Ticks at round steps, from zero up to `end`.
fn ticks(end: f64, count: f64) -> impl Iterator<Item = (f64, String)> {
    let power = 10f64.powf((end / count).log10().floor());
    let step =
        [1.0, 2.0, 5.0, 10.0].into_iter().map(|times| times * power).find(|step| end / step <= count).unwrap_or(end);
    let decimals = (-step.log10().floor()).max(0.0) as usize;
    (0..=(end / step + 1e-9) as u32)
        .map(move |index| f64::from(index) * step)
        .map(move |value| (value, format!("{value:.decimals$}")))
}

/// Both axes start at zero.
pub struct Plot<'a> {
    xs: &'a [f64],
    ends: [f64; 2],
    height: f64,
    body: String,
    legend: String,
}

impl<'a> Plot<'a> {
    pub fn new(xs: &'a [f64], top: f64, height: f64) -> Self {
        let ends = [xs.last().copied().unwrap_or(0.0), top].map(|end| if end > 0.0 { end } else { 1.0 });
        Self { xs, ends, height, body: String::new(), legend: String::new() }
    }

    /// A plot that is just high enough for these lines.
    pub fn of_lines(xs: &'a [f64], lines: &[(&str, &str, Vec<f64>)]) -> Self {
        let mut plot = Self::new(xs, lines.iter().flat_map(|line| &line.2).copied().fold(0.0, f64::max) * 1.05, 150.0);
        lines.iter().for_each(|(label, colour, values)| plot.line(label, colour, values));
        plot
    }

    fn at(&self, x: f64, y: f64) -> (f64, f64) {
        (LEFT + x / self.ends[0] * WIDTH, TOP + (1.0 - y / self.ends[1]).max(0.0) * self.height)
    }

    fn points(&self, values: &[f64]) -> Vec<String> {
        self.xs.iter().zip(values).map(|(&x, &y)| self.at(x, y)).map(|(x, y)| format!("{x:.1},{y:.1}")).collect()
    }

    pub fn key(&mut self, label: &str, colour: &str) {
        let _ = write!(self.legend, r#"<span><i style="background:{colour}"></i>{label}</span>"#);
    }

    pub fn line(&mut self, label: &str, colour: &str, values: &[f64]) {
        let _ = write!(
            self.body,
            r#"<polyline points="{}" fill="none" stroke="{colour}" stroke-width="1.6"/>"#,
            self.points(values).join(" ")
        );
        self.key(label, colour);
    }

    /// Areas, each on top of the one before, up to `ceiling`.
    pub fn stack(&mut self, ceiling: f64, areas: &[(&str, &str, Vec<f64>)]) {
        let mut base = vec![0.0; self.xs.len()];
        for (label, colour, values) in areas {
            let mut outline = self.points(&base);
            outline.reverse();
            base.iter_mut().zip(values).for_each(|(base, value)| *base = ceiling.min(*base + value));
            outline.extend(self.points(&base));
            let _ = write!(self.body, r#"<polygon points="{}" fill="{colour}"/>"#, outline.join(" "));
            self.key(label, colour);
        }
    }

    pub fn picture(&mut self, png_base64: &str) {
        let size =
            format!(r#"x="{LEFT}" y="{TOP}" width="{WIDTH}" height="{}" preserveAspectRatio="none""#, self.height);
        let _ = write!(
            self.body,
            r#"<image {size} style="image-rendering:pixelated" href="data:image/png;base64,{png_base64}"/>"#
        );
    }

    /// Lines across the whole plot, or with `is_short` only above it.
    pub fn marks(&mut self, label: &str, colour: &str, xs: impl Iterator<Item = f64>, is_short: bool) {
        let (top, length) = if is_short { (TOP - 8.0, 7.0) } else { (TOP, self.height) };
        let path: String = xs.map(|x| format!("M{:.1} {top}v{length}", self.at(x, 0.0).0)).collect();
        let _ = write!(self.body, r#"<path d="{path}" stroke="{colour}" stroke-width="1.4"/>"#);
        self.key(label, colour);
    }

    pub fn finish(self, title: &str, x_unit: &str, y_unit: &str) -> String {
        let (mut axes, bottom) = (String::new(), TOP + self.height);
        for (value, label) in ticks(self.ends[1], self.height / 34.0) {
            let y = self.at(0.0, value).1;
            let _ = write!(
                axes,
                r#"<path class="grid" d="M{LEFT} {y:.1}h{WIDTH}"/><text x="{}" y="{:.1}" text-anchor="end">{label}</text>"#,
                LEFT - 8.0,
                y + 4.0
            );
        }
        for (value, label) in ticks(self.ends[0], 12.0) {
            let _ = write!(
                axes,
                r#"<text x="{:.1}" y="{}" text-anchor="middle">{label}</text>"#,
                self.at(value, 0.0).0,
                bottom + 17.0
            );
        }
        let units = format!(
            r#"<text x="0" y="12">{y_unit}</text><text x="{}" y="{}" text-anchor="middle">{x_unit}</text>"#,
            LEFT + WIDTH / 2.0,
            bottom + 34.0
        );
        let (frame, legend, body) = (format!("0 0 {} {}", LEFT + WIDTH + 20.0, bottom + 40.0), self.legend, self.body);
        format!(
            r#"<section><h2>{title}</h2><p class="legend">{legend}</p><svg role="img" aria-label="{title}" viewBox="{frame}">{axes}{body}{units}</svg></section>"#
        )
    }
}
