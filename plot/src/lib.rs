//! Draws series of measurements as SVG.
//!
//! A [`Figure`] is a stack of [`Panel`]s over one x axis, with one legend. It has a white ground of its
//! own, so it reads the same on light and dark pages. Any text may be given, and stays text.
//!
//! ```
//! use flecc_plot::{Figure, Panel, Point, Series};
//!
//! let latency = Series::line("strong", [Point::new(1.0, 0.4).between(0.3, 0.9), Point::new(2.0, 0.7)]);
//! let svg = Figure::new("Latency", "Views").panel(Panel::new("Milliseconds").series(latency)).to_svg()?;
//! assert!(svg.starts_with("<svg"));
//! # Ok::<(), flecc_plot::Error>(())
//! ```
//!
//! This library serves Flecc's own tools, and has no stable API.

#![doc(hidden)]

mod axis;
mod draw;
mod figure;
mod legend;
mod style;

pub use figure::{Error, Figure, Panel, Point, Series};
