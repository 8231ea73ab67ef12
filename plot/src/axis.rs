//! The range of an axis, where its ticks stand, and how they read.

use std::ops::Range;

use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};

use crate::{Error, Figure, Panel};

/// Beyond these, the arithmetic on a range would overflow or lose its steps.
const LARGEST: f64 = 1e100;
const SMALLEST: f64 = 1e-100;
const X_STEPS: f64 = 10.0;
const Y_STEPS: f64 = 5.0;

/// An axis. Its ends and its step are powers of ten if it is logarithmic.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Axis {
    low: f64,
    high: f64,
    step: f64,
    logarithmic: bool,
}

impl Axis {
    pub fn horizontal(figure: &Figure) -> Result<Self, Error> {
        let points = figure.panels.iter().flat_map(Panel::points).map(|point| point.x);
        let phases = figure.phases.iter().flat_map(|(_, stretch)| [stretch.start, stretch.end]);
        let values: Vec<_> = points.chain(phases).collect();
        let (low, high) = extent(&figure.x_label, &values, -LARGEST)?;
        // Phases run to the edges, but a marker needs room.
        let margin = if figure.phases.is_empty() { (high - low) / 50.0 } else { 0.0 };
        let least_step = if values.iter().all(|value| value.fract() == 0.0) { 1.0 } else { 0.0 };
        let step = round_step((high - low) / X_STEPS).max(least_step);
        Ok(Self { low: low - margin, high: high + margin, step, logarithmic: false })
    }

    pub fn vertical(panel: &Panel) -> Result<Self, Error> {
        let points = panel.points().flat_map(|point| point.bar.into_iter().flatten().chain([point.y]));
        let zero = (!panel.logarithmic).then_some(0.0);
        let values: Vec<_> = points.chain(panel.reach).chain(zero).collect();
        if panel.logarithmic {
            let (low, high) = extent(&panel.y_label, &values, SMALLEST)?;
            let (low, high) = (low.max(SMALLEST).log10().floor(), high.log10().ceil());
            let low = if values.is_empty() { high - 1.0 } else { low.min(high - 1.0) };
            return Ok(Self { low, high, step: ((high - low) / X_STEPS).ceil(), logarithmic: true });
        }
        let (low, high) = extent(&panel.y_label, &values, -LARGEST)?;
        let step = round_step((high - low) / Y_STEPS);
        Ok(Self { low: (low / step).floor() * step, high: (high / step).ceil() * step, step, logarithmic: false })
    }

    fn value_at(&self, place: f64) -> f64 {
        if self.logarithmic { 10f64.powf(place) } else { place }
    }
}

/// The least and the greatest of the values, moved apart if there is no room between them.
fn extent(label: &str, values: &[f64], least: f64) -> Result<(f64, f64), Error> {
    if let Some(value) = values.iter().find(|value| !(least..=LARGEST).contains(*value)) {
        return Err(Error(format!("the axis {label:?} has no place for {value:?}")));
    }
    let low = values.iter().copied().reduce(f64::min).unwrap_or(0.0);
    let high = values.iter().copied().fold(low, f64::max);
    let has_room = high - low > (high.abs() * 1e-9).max(SMALLEST);
    Ok((low, if has_room { high } else { low + low.abs().max(1.0) }))
}

/// The first of 1, 2 and 5 times a power of ten that is not below `least`.
fn round_step(least: f64) -> f64 {
    let power = 10f64.powf(least.log10().floor());
    [1.0, 2.0, 5.0].into_iter().map(|factor| factor * power).find(|step| *step >= least).unwrap_or(10.0 * power)
}

impl Ranged for Axis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (from, to): (i32, i32)) -> i32 {
        let place = if self.logarithmic { value.log10() } else { *value };
        from + ((place - self.low) / (self.high - self.low) * f64::from(to - from)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        // An end that is a whole number of steps may be a rounding error short of it.
        let (first, last) = ((self.low / self.step - 1e-6).ceil(), (self.high / self.step + 1e-6).floor());
        let steps = (first as i64..=last as i64).take(hint.max_num_points());
        steps.map(|steps| self.value_at(steps as f64 * self.step)).collect()
    }

    fn range(&self) -> Range<f64> {
        self.value_at(self.low)..self.value_at(self.high)
    }
}

impl ValueFormatter<f64> for Axis {
    fn format_ext(&self, value: &f64) -> String {
        let unit = if self.logarithmic { *value } else { self.step };
        let decimals = (-unit.log10() - 1e-6).ceil().max(0.0) as usize;
        if *value == 0.0 {
            "0".into()
        } else if decimals > 6 || value.abs() >= 1e8 {
            format!("{value:.1e}")
        } else {
            with_commas(format!("{value:.decimals$}"))
        }
    }
}

fn with_commas(mut number: String) -> String {
    let first_digit = usize::from(number.starts_with('-'));
    let mut end = number.find('.').unwrap_or(number.len());
    while end > first_digit + 3 {
        end -= 3;
        number.insert(end, ',');
    }
    number
}
