//! A report as a plot over the swept setting.

use std::collections::BTreeMap;

use flecc_plot::{Figure, Panel, Series};

use super::{Estimate, Measure, Point, Report};

const PANELS: [(&str, Measure); 4] = [
    ("Mean latency (ms)", Measure::LatencyMeanMs),
    ("Hits (%)", Measure::HitPercent),
    ("Messages on the link above", Measure::Messages),
    ("Mean staleness (ms)", Measure::StalenessMeanMs),
];

impl Report {
    /// An SVG of latency, hits, messages and, if there is any, staleness. The bars are the intervals.
    pub fn to_svg(&self) -> Result<String, flecc_plot::Error> {
        let (label, places) = self.axis();
        let mut figure = Figure::new(self.title.as_deref().unwrap_or("What the plan would cost"), label);
        for (label, measure) in PANELS {
            let mut lines = BTreeMap::<_, Vec<_>>::new();
            for (point, x) in self.points.iter().zip(&places) {
                for part in &point.parts {
                    let figure = part.figures.get(&measure);
                    figure.into_iter().for_each(|figure| lines.entry(&part.name).or_default().push((*x, *figure)));
                }
            }
            if measure != Measure::StalenessMeanMs || lines.values().flatten().any(|(_, figure)| figure.mean > 0.0) {
                let most = if measure == Measure::HitPercent { 100.0 } else { f64::INFINITY };
                let lines = lines.into_iter().map(|(name, figures)| line(name, figures, most));
                figure = figure.panel(lines.fold(Panel::new(label), Panel::series));
            }
        }
        figure.to_svg()
    }

    /// Numbers and times stand at their values, and anything else at its place in the sweep.
    fn axis(&self) -> (String, Vec<f64>) {
        let Some(setting) = &self.setting else { return ("The plan has no sweep".into(), vec![1.0]) };
        let number = |point: &Point| point.value.as_ref()?.as_f64();
        let time = |point: &Point| Some(humantime::parse_duration(&point.label()?).ok()?.as_secs_f64() * 1e3);
        if let Some(numbers) = self.points.iter().map(number).collect() {
            return (setting.clone(), numbers);
        }
        if let Some(times_ms) = self.points.iter().map(time).collect() {
            return (format!("{setting} (ms)"), times_ms);
        }
        let key = (1..).zip(self.points.iter().filter_map(Point::label)).map(|(x, value)| format!("{x} is {value}"));
        let label = format!("{setting}: {}", key.collect::<Vec<_>>().join(", "));
        (label, (1..=self.points.len()).map(|x| x as f64).collect())
    }
}

/// The bars stay between zero and `most`, as the figures do.
fn line(name: &str, mut figures: Vec<(f64, Estimate)>, most: f64) -> Series {
    figures.sort_by(|a, b| a.0.total_cmp(&b.0));
    let points = figures.into_iter().map(|(x, Estimate { mean, margin, .. })| {
        let point = flecc_plot::Point::new(x, mean);
        margin.map_or(point, |margin| point.between((mean - margin).max(0.0), (mean + margin).min(most)))
    });
    Series::line(name, points)
}
