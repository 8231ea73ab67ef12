//! What is to be drawn.

use std::fmt;
use std::ops::Range;

/// One measurement.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Point {
    pub(crate) x: f64,
    pub(crate) y: f64,
    pub(crate) bar: Option<[f64; 2]>,
}

impl Point {
    /// A point without an error bar. A pair `(x, y)` converts into the same.
    pub fn new(x: f64, y: f64) -> Self {
        Self { x, y, bar: None }
    }

    /// Adds an error bar from `low` to `high`.
    #[must_use]
    pub fn between(self, low: f64, high: f64) -> Self {
        Self { bar: Some([low, high]), ..self }
    }
}

impl From<(f64, f64)> for Point {
    fn from((x, y): (f64, f64)) -> Self {
        Self::new(x, y)
    }
}

/// Points under one name. Series of one name look alike in every panel, and share an entry in the legend.
#[derive(Clone, Debug)]
pub struct Series {
    pub(crate) name: String,
    pub(crate) points: Vec<Point>,
    pub(crate) joined: bool,
}

impl Series {
    /// Points joined by a line, in the order given.
    pub fn line(name: impl Into<String>, points: impl IntoIterator<Item = impl Into<Point>>) -> Self {
        Self { joined: true, ..Self::points(name, points) }
    }

    /// Points that stand alone.
    pub fn points(name: impl Into<String>, points: impl IntoIterator<Item = impl Into<Point>>) -> Self {
        Self { name: name.into(), points: points.into_iter().map(Into::into).collect(), joined: false }
    }
}

/// Series over one y axis, which includes zero unless it is logarithmic.
#[derive(Clone, Debug)]
pub struct Panel {
    pub(crate) y_label: String,
    pub(crate) heading: Option<String>,
    pub(crate) series: Vec<Series>,
    pub(crate) logarithmic: bool,
    pub(crate) reach: Option<f64>,
}

impl Panel {
    /// An empty panel.
    pub fn new(y_label: impl Into<String>) -> Self {
        Self { y_label: y_label.into(), heading: None, series: Vec::new(), logarithmic: false, reach: None }
    }

    /// Puts a line of text above the panel.
    #[must_use]
    pub fn heading(self, heading: impl Into<String>) -> Self {
        Self { heading: Some(heading.into()), ..self }
    }

    /// Adds a series, over those added before.
    #[must_use]
    pub fn series(mut self, series: Series) -> Self {
        self.series.push(series);
        self
    }

    /// Makes the y axis logarithmic. Its values must then be positive.
    #[must_use]
    pub fn logarithmic(self) -> Self {
        Self { logarithmic: true, ..self }
    }

    /// Makes the y axis include `y`, so that panels can have the same scale.
    #[must_use]
    pub fn reaching(self, y: f64) -> Self {
        Self { reach: Some(y), ..self }
    }

    pub(crate) fn points(&self) -> impl Iterator<Item = &Point> {
        self.series.iter().flat_map(|series| &series.points)
    }
}

/// Panels, one above another, over one x axis.
#[derive(Clone, Debug)]
pub struct Figure {
    pub(crate) title: String,
    pub(crate) x_label: String,
    pub(crate) panels: Vec<Panel>,
    pub(crate) phases: Vec<(String, Range<f64>)>,
}

impl Figure {
    /// A figure without panels.
    pub fn new(title: impl Into<String>, x_label: impl Into<String>) -> Self {
        Self { title: title.into(), x_label: x_label.into(), panels: Vec::new(), phases: Vec::new() }
    }

    /// Adds a panel below the others.
    #[must_use]
    pub fn panel(mut self, panel: Panel) -> Self {
        self.panels.push(panel);
        self
    }

    /// Shades a stretch of the x axis in every panel, and names it above the first.
    #[must_use]
    pub fn phase(mut self, name: impl Into<String>, stretch: Range<f64>) -> Self {
        self.phases.push((name.into(), stretch));
        self
    }

    /// The SVG document. Fails if a value has no place on its axis, as NaN has none.
    pub fn to_svg(&self) -> Result<String, Error> {
        crate::draw::figure(self)
    }
}

/// Why a figure could not be drawn.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error(pub(crate) String);

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "cannot draw the plot: {}", self.0)
    }
}

impl std::error::Error for Error {}
