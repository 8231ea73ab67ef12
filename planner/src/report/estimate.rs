//! A mean over independent runs, with its confidence interval.

use std::fmt;

use distrs::StudentsT;
use serde::Serialize;

pub(super) const CONFIDENCE: f64 = 0.95;

/// One figure. Its 95% confidence interval is `mean ± margin`, by Student's t.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Estimate {
    /// The mean over the runs.
    pub mean: f64,
    /// Half of the interval's width. One run gives none.
    pub margin: Option<f64>,
    /// How many runs had this figure.
    pub runs: usize,
}

impl Estimate {
    /// From one value for each run. `None` if there are none.
    pub fn of(values: &[f64]) -> Option<Self> {
        // Offsets from the first, so that equal values give exactly themselves and a margin of zero.
        let (first, count) = (*values.first()?, values.len() as f64);
        let mean = first + values.iter().map(|value| value - first).sum::<f64>() / count;
        let margin = (values.len() > 1).then(|| {
            let variance = values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (count - 1.0);
            StudentsT::ppf((1.0 + CONFIDENCE) / 2.0, count - 1.0) * (variance / count).sqrt()
        });
        Some(Self { mean, margin, runs: values.len() })
    }
}

/// Three digits or the whole number, and the margin to the same place. A margin of zero is left out.
impl fmt::Display for Estimate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { mean, margin, .. } = *self;
        let margin = margin.filter(|margin| *margin > 0.0);
        let is_whole = margin.is_none() && mean.fract() == 0.0;
        let decimals = if is_whole { 0 } else { (2.0 - mean.abs().log10().floor()).clamp(0.0, 6.0) as usize };
        write!(f, "{mean:.decimals$}")?;
        margin.map_or(Ok(()), |margin| write!(f, " ± {margin:.decimals$}"))
    }
}
