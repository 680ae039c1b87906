//! A set of speed-ups, saved as a CSV table and as an SVG plot of panels on one scale.

use crate::{FOLDER, Result};
use marcel_simulator::Outcome;
use plotters::coord::Shift;
use plotters::prelude::*;
use std::fmt::Write;
use std::fs;

/// Okabe and Ito's colours, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 4] = [
    RGBColor(0, 114, 178),
    RGBColor(230, 159, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
];
const PANEL: (u32, u32) = (560, 360);
const FONT: &str = "sans-serif";

#[derive(Clone, Copy)]
pub enum Style {
    Lines,
    Bars,
}

struct Point {
    /// The panel, the series and the position along x.
    labels: [String; 3],
    speedup: f64,
}

pub struct Figure {
    name: String,
    title: String,
    /// What the panels, the series and the positions along x stand for.
    axes: [&'static str; 3],
    style: Style,
    points: Vec<Point>,
    csv: String,
}

impl Figure {
    pub fn new(name: &str, title: &str, axes: [&'static str; 3], style: Style) -> Self {
        let columns = axes.map(|axis| axis.replace(' ', "_")).join(",");
        let csv =
            format!("source,{columns},seconds,speedup,imbalance,remote_fraction,explosions\n");
        Self {
            name: name.into(),
            title: title.into(),
            axes,
            style,
            points: Vec::new(),
            csv,
        }
    }

    pub fn add_simulated(&mut self, labels: [&dyn ToString; 3], outcome: &Outcome) {
        let details = format!(
            "{:.4},{:.4},{}",
            outcome.imbalance, outcome.remote_fraction, outcome.explosions
        );
        self.add(
            "simulated",
            labels,
            outcome.seconds,
            outcome.speedup,
            &details,
        );
    }

    pub fn add_measured(&mut self, labels: [&dyn ToString; 3], seconds: f64, speedup: f64) {
        self.add("measured", labels, seconds, speedup, ",,");
    }

    fn add(
        &mut self,
        source: &str,
        labels: [&dyn ToString; 3],
        seconds: f64,
        speedup: f64,
        details: &str,
    ) {
        let labels = labels.map(|label| label.to_string());
        // Writing to a string cannot fail.
        let _ = writeln!(
            self.csv,
            "{source},\"{}\",{seconds:.4},{speedup:.3},{details}",
            labels.join("\",\"")
        );
        self.points.push(Point { labels, speedup });
    }

    pub fn save(&self) -> Result {
        let path = |extension| format!("{FOLDER}/{}.{extension}", self.name);
        fs::write(path("csv"), &self.csv)?;
        let panels = self.distinct(0);
        let columns = if panels.len() == 4 {
            2
        } else {
            panels.len().clamp(2, 3)
        };
        let rows = panels.len().div_ceil(columns).max(1);
        let svg = path("svg");
        let page = SVGBackend::new(&svg, (PANEL.0 * columns as u32, PANEL.1 * rows as u32 + 40))
            .into_drawing_area();
        page.fill(&WHITE)?;
        let areas = page
            .titled(&self.title, (FONT, 22))?
            .split_evenly((rows, columns.min(panels.len())));
        for (area, panel) in areas.iter().zip(panels) {
            self.draw(area, panel)?;
        }
        page.present()?;
        eprintln!("wrote {svg} and .csv");
        Ok(())
    }

    /// The labels of one axis, in order of appearance.
    fn distinct(&self, axis: usize) -> Vec<&str> {
        let mut labels = Vec::new();
        for label in self.points.iter().map(|point| point.labels[axis].as_str()) {
            if !labels.contains(&label) {
                labels.push(label);
            }
        }
        labels
    }

    fn draw(&self, area: &DrawingArea<SVGBackend<'_>, Shift>, panel: &str) -> Result {
        let (all_series, positions) = (self.distinct(1), self.distinct(2));
        let highest = self
            .points
            .iter()
            .map(|point| point.speedup)
            .fold(1.0, f64::max);
        // The top is left free for the legend.
        let mut chart = ChartBuilder::on(area)
            .caption(panel, (FONT, 19))
            .margin(12)
            .x_label_area_size(38)
            .y_label_area_size(60)
            .build_cartesian_2d(-0.5..positions.len() as f64 - 0.5, 0.0..highest * 1.45)?;
        let label = |&x: &f64| {
            positions
                .get(x as usize)
                .filter(|_| x.fract() == 0.0)
                .map_or(String::new(), |l| l.to_string())
        };
        chart
            .configure_mesh()
            .disable_x_mesh()
            .max_light_lines(0)
            .y_labels(8)
            .x_labels(positions.len())
            .x_label_formatter(&label)
            .x_desc(self.axes[2])
            .y_desc("speed-up")
            .label_style((FONT, 14))
            .draw()?;
        for (index, (&series, &colour)) in all_series.iter().zip(COLOURS.iter().cycle()).enumerate()
        {
            let find = |position: &str| {
                self.points
                    .iter()
                    .find(|point| point.labels == [panel, series, position])
            };
            let values = positions
                .iter()
                .enumerate()
                .filter_map(|(x, position)| Some((x as f64, find(position)?.speedup)));
            let drawn = match self.style {
                Style::Lines => chart.draw_series(
                    LineSeries::new(values, colour.filled().stroke_width(2)).point_size(3),
                )?,
                Style::Bars => {
                    let width = 0.8 / all_series.len() as f64;
                    let left = index as f64 * width - 0.4;
                    chart.draw_series(values.map(|(x, y)| {
                        Rectangle::new([(x + left, 0.0), (x + left + width, y)], colour.filled())
                    }))?
                }
            };
            let name = if series.parse::<usize>().is_ok() {
                format!("{}: {series}", self.axes[1])
            } else {
                series.into()
            };
            drawn.label(name).legend(move |(x, y)| {
                Rectangle::new([(x, y - 4), (x + 14, y + 4)], colour.filled())
            });
        }
        chart
            .configure_series_labels()
            .position(SeriesLabelPosition::UpperLeft)
            .margin(2)
            .background_style(WHITE)
            .label_font((FONT, 14))
            .draw()?;
        Ok(())
    }
}
