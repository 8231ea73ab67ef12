//! What an experiment yields: its samples as CSV, a plot, and a few rows for a table.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use flecc_plot::Figure;

/// A row of an experiment's CSV. Its cells are numbers and fixed words, so none needs quoting.
pub(super) trait Row {
    const HEADER: &str;

    fn cells(&self) -> String;
}

pub(super) struct Findings {
    csv: String,
    figure: Figure,
    /// Each case, and its figures.
    pub summary: Vec<[String; 2]>,
}

impl Findings {
    pub fn new<R: Row>(samples: &[R], figure: Figure, summary: Vec<[String; 2]>) -> Self {
        let lines = [R::HEADER.to_owned()].into_iter().chain(samples.iter().map(R::cells));
        Self { csv: lines.map(|line| line + "\n").collect(), figure, summary }
    }

    /// Returns the paths of the CSV and of the plot.
    pub fn save(&self, folder: &Path, name: &str) -> Result<[PathBuf; 2]> {
        let write = |extension, content: &str| {
            let path = folder.join(name).with_extension(extension);
            fs::write(&path, content).with_context(|| format!("cannot write {}", path.display())).map(|()| path)
        };
        Ok([write("csv", &self.csv)?, write("svg", &self.figure.to_svg()?)?])
    }
}

/// A Markdown table whose columns line up in a terminal too.
pub(super) fn table(mut rows: Vec<[String; 3]>) -> String {
    rows.insert(0, ["Experiment", "Case", "Result"].map(String::from));
    let [first, second] = [0, 1].map(|column| rows.iter().map(|row| row[column].len()).max().unwrap_or(0));
    rows.insert(1, [first, second, 6].map(|width| "-".repeat(width)));
    rows.iter().map(|[name, case, figures]| format!("| {name:first$} | {case:second$} | {figures} |\n")).collect()
}

/// The middle and the ends of some measurements.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Spread {
    pub least: f64,
    pub median: f64,
    pub mean: f64,
    pub most: f64,
}

impl Spread {
    pub fn of(values: impl IntoIterator<Item = f64>) -> Self {
        let mut values: Vec<_> = values.into_iter().collect();
        values.sort_by(f64::total_cmp);
        let (Some(&least), Some(&most), count) = (values.first(), values.last(), values.len()) else {
            return Self::default();
        };
        let median = values[(count - 1) / 2].midpoint(values[count / 2]);
        Self { least, median, mean: values.iter().sum::<f64>() / count as f64, most }
    }
}
