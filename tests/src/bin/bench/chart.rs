//! The comparison as an SVG: a panel of bars for each metric, each on a linear scale from zero.

use crate::report::COMPARED;
use crate::results::{Metric, Results, Subject, rounded};

const PANEL_WIDTH: usize = 440;
const PANEL_HEIGHT: usize = 190;
const COLUMNS: usize = 2;
const ROW_HEIGHT: usize = 22;
const LABEL_WIDTH: usize = 115;
const LONGEST_BAR: f64 = 240.0;

pub fn svg(results: &Results) -> String {
    let measured = COMPARED.into_iter().filter(|&metric| results.medians(metric).next().is_some());
    let panels: Vec<String> =
        (0..).zip(measured).map(|(place, metric)| panel(results, metric, place)).collect();
    let (width, height) = (COLUMNS * PANEL_WIDTH, panels.len().div_ceil(COLUMNS) * PANEL_HEIGHT + 10);
    format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" font-family="sans-serif" font-size="13" fill="#1f2328">
<rect width="{width}" height="{height}" fill="#fff"/>
{}</svg>
"##,
        panels.concat()
    )
}

fn panel(results: &Results, metric: Metric, place: usize) -> String {
    let (x, y) = (place % COLUMNS * PANEL_WIDTH, place / COLUMNS * PANEL_HEIGHT);
    let (title, unit) = (metric.title(), metric.unit());
    let better = if unit.ends_with("/s") { "higher" } else { "lower" };
    let mut svg = format!(
        r##"<g transform="translate({x} {y})">
<text x="14" y="26" font-weight="bold">{title}</text>
<text x="14" y="43" fill="#656d76" font-size="11">{unit}; {better} is better</text>
"##
    );
    let largest = results.medians(metric).map(|(_, figure)| figure).fold(f64::MIN_POSITIVE, f64::max);
    for (row, (subject, figure)) in results.medians(metric).enumerate() {
        let (top, length) = (54 + row * ROW_HEIGHT, (LONGEST_BAR * figure / largest).max(1.0));
        let (baseline, label_end, figure_start) =
            (top + 13, LABEL_WIDTH - 8, LABEL_WIDTH + length as usize + 6);
        let (name, color, figure) = (subject.name(), color(subject), rounded(figure));
        svg += &format!(
            r#"<text x="{label_end}" y="{baseline}" text-anchor="end">{name}</text>
<rect x="{LABEL_WIDTH}" y="{top}" width="{length:.1}" height="16" fill="{color}"/>
<text x="{figure_start}" y="{baseline}">{figure}</text>
"#
        );
    }
    svg + "</g>\n"
}

fn color(subject: Subject) -> &'static str {
    match subject {
        Subject::North | Subject::South => "#0969da",
        Subject::Floor => "#d0d7de",
        _ => "#8c959f",
    }
}
