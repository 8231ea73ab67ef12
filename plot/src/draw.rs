//! Lays a figure out from top to bottom, and draws it.

use plotters::coord::ranged1d::Ranged;
use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

use crate::axis::Axis;
use crate::legend::Legend;
use crate::style::{Area, GRID, INK, Look, Pixel, SHADES, failed, font, printable, write};
use crate::{Error, Figure, Panel, Point, Series};

const WIDTH: i32 = 760;
const LEFT_MARGIN: i32 = 14;
const RIGHT_MARGIN: i32 = 28;
const Y_LABELS_WIDTH: i32 = 74;
const PLOT_LEFT: i32 = LEFT_MARGIN + Y_LABELS_WIDTH;
const PLOT_RIGHT: i32 = WIDTH - RIGHT_MARGIN;
const TITLE_HEIGHT: i32 = 42;
const LINE_HEIGHT: i32 = 22;
const X_TICKS_HEIGHT: i32 = 28;
const FOOT_HEIGHT: i32 = 28;
const TICK_LIMIT: usize = 20;

pub(crate) fn figure(figure: &Figure) -> Result<String, Error> {
    let legend = Legend::new(figure, PLOT_RIGHT - PLOT_LEFT);
    let plot_height = if figure.panels.len() == 1 { 320 } else { 200 };
    let mut bottom = TITLE_HEIGHT + legend.height();
    let mut tops = Vec::new();
    for panel in &figure.panels {
        let names_phases = tops.is_empty() && !figure.phases.is_empty();
        let top = bottom + 12 + LINE_HEIGHT * (i32::from(panel.heading.is_some()) + i32::from(names_phases));
        tops.push(top);
        bottom = top + plot_height + X_TICKS_HEIGHT;
    }

    let mut svg = String::new();
    let area = SVGBackend::with_string(&mut svg, (WIDTH as u32, (bottom + FOOT_HEIGHT) as u32)).into_drawing_area();
    let sheet = Sheet { area, figure, legend, x_axis: Axis::horizontal(figure)?, plot_height };
    sheet.surroundings(bottom)?;
    for (place, (panel, top)) in figure.panels.iter().zip(tops).enumerate() {
        sheet.captions(panel, top, place == 0)?;
        sheet.panel(panel, top)?;
    }
    sheet.area.present().map_err(failed)?;
    drop(sheet);
    Ok(svg)
}

struct Sheet<'a> {
    area: Area<'a>,
    figure: &'a Figure,
    legend: Legend<'a>,
    x_axis: Axis,
    plot_height: i32,
}

impl Sheet<'_> {
    fn surroundings(&self, bottom: i32) -> Result<(), Error> {
        let Self { area, figure, .. } = self;
        area.fill(&WHITE).map_err(failed)?;
        write(area, &figure.title, (PLOT_LEFT, TITLE_HEIGHT / 2 + 2), HPos::Left, &font(21))?;
        write(area, &figure.x_label, ((PLOT_LEFT + PLOT_RIGHT) / 2, bottom + 8), HPos::Center, &font(16))?;
        self.legend.draw(area, (PLOT_LEFT, TITLE_HEIGHT))
    }

    /// The heading, and the phases.
    fn captions(&self, panel: &Panel, top: i32, names_phases: bool) -> Result<(), Error> {
        let line_above = top - LINE_HEIGHT / 2 - 2;
        for ((name, stretch), shade) in self.figure.phases.iter().zip(SHADES.iter().cycle()) {
            let [left, right] = [stretch.start, stretch.end].map(|x| self.x_axis.map(&x, (PLOT_LEFT, PLOT_RIGHT - 1)));
            let band = Rectangle::new([(left, top), (right, top + self.plot_height)], shade.filled());
            self.area.draw(&band).map_err(failed)?;
            if names_phases {
                write(&self.area, name, ((left + right) / 2, line_above), HPos::Center, &font(16))?;
            }
        }
        let Some(heading) = &panel.heading else { return Ok(()) };
        let y = line_above - LINE_HEIGHT * i32::from(names_phases && !self.figure.phases.is_empty());
        let bold = ("sans-serif", 16, FontStyle::Bold).into_font().color(&INK);
        write(&self.area, heading, (PLOT_LEFT, y), HPos::Left, &bold)
    }

    fn panel(&self, panel: &Panel, top: i32) -> Result<(), Error> {
        let size = (PLOT_RIGHT - LEFT_MARGIN, self.plot_height + X_TICKS_HEIGHT);
        let part = self.area.clone().shrink((LEFT_MARGIN, top), size);
        let mut chart = ChartBuilder::on(&part)
            .x_label_area_size(X_TICKS_HEIGHT)
            .y_label_area_size(Y_LABELS_WIDTH)
            .build_cartesian_2d(self.x_axis, Axis::vertical(panel)?)
            .map_err(failed)?;
        chart
            .configure_mesh()
            .disable_x_mesh()
            .max_light_lines(0)
            .x_labels(TICK_LIMIT)
            .y_labels(TICK_LIMIT)
            .bold_line_style(GRID)
            .axis_style(INK.mix(0.6))
            .label_style(font(15))
            .axis_desc_style(font(16))
            .y_desc(printable(&panel.y_label))
            .draw()
            .map_err(failed)?;
        let pixel = |x, y| chart.backend_coord(&(x, y));
        panel.series.iter().try_for_each(|series| self.series(series, self.legend.look(series), pixel))
    }

    fn series(&self, series: &Series, look: Look, pixel: impl Fn(f64, f64) -> Pixel) -> Result<(), Error> {
        let is_crowded = series.points.len() > 50;
        for point in &series.points {
            let Some(bar) = point.bar else { continue };
            let [(x, low), (_, high)] = bar.map(|y| pixel(point.x, y));
            let cap = if is_crowded { 1 } else { 3 };
            let path = [(x - cap, low), (x + cap, low), (x, low), (x, high), (x - cap, high), (x + cap, high)];
            self.area.draw(&PathElement::new(path, look.colour().mix(0.55))).map_err(failed)?;
        }
        let pixels: Vec<_> = series.points.iter().map(|&Point { x, y, .. }| pixel(x, y)).collect();
        if series.joined {
            look.line(&self.area, pixels.clone())?;
        }
        let radius = if is_crowded { 2 } else { 3 } + i32::from(!series.joined);
        pixels.into_iter().try_for_each(|at| look.marker(&self.area, at, radius))
    }
}
