//! The planner, from a plan's text to its report.

mod by_hand;
mod examples;
mod mistakes;
mod reports;

use std::path::Path;

use flecc_planner::{Error, Measure, Plan, Point, Report};

fn try_run(text: &str) -> Result<Report, Error> {
    Plan::parse(text, Path::new("."))?.run(|_, _| {})
}

fn run(text: &str) -> Point {
    try_run(text).unwrap().points.remove(0)
}

#[track_caller]
fn mean(point: &Point, name: &str, measure: Measure) -> f64 {
    point.get(name, measure).unwrap_or_else(|| panic!("{name} has no {measure:?} in {point:#?}")).mean
}

#[track_caller]
fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance, "{found} is not {expected} ± {tolerance}");
}
