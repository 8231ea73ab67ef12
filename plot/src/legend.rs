//! The legend: rows under the title, where it hides no data.

use plotters::style::text_anchor::HPos;

use crate::style::{Area, Look, Pixel, font, write};
use crate::{Error, Figure, Series};

const ROW_HEIGHT: i32 = 22;
const SAMPLE_WIDTH: i32 = 26;
const GAP: i32 = 22;
/// The reader's font is not known, so this errs on the wide side.
const CHARACTER_WIDTH: i32 = 7;

/// The first series of each name, and its place from the legend's corner.
pub(crate) struct Legend<'a>(Vec<(&'a Series, Pixel)>);

impl<'a> Legend<'a> {
    pub fn new(figure: &'a Figure, width: i32) -> Self {
        let (mut entries, mut x, mut y) = (Vec::<(&Series, Pixel)>::new(), 0, ROW_HEIGHT / 2);
        for series in figure.panels.iter().flat_map(|panel| &panel.series) {
            if entries.iter().any(|(listed, _)| listed.name == series.name) {
                continue;
            }
            let entry_width = SAMPLE_WIDTH + CHARACTER_WIDTH * series.name.chars().take(1000).count() as i32;
            if x > 0 && x + entry_width > width {
                (x, y) = (0, y + ROW_HEIGHT);
            }
            entries.push((series, (x, y)));
            x += entry_width + GAP;
        }
        Self(entries)
    }

    pub fn height(&self) -> i32 {
        self.0.last().map_or(0, |(_, (_, y))| y + ROW_HEIGHT / 2)
    }

    pub fn look(&self, series: &Series) -> Look {
        Look(self.0.iter().take_while(|(listed, _)| listed.name != series.name).count())
    }

    pub fn draw(&self, area: &Area, (left, top): Pixel) -> Result<(), Error> {
        for (place, (series, (x, y))) in self.0.iter().enumerate() {
            let (x, y) = (left + x, top + y);
            if series.joined {
                Look(place).line(area, vec![(x, y), (x + 20, y)])?;
            }
            Look(place).marker(area, (x + 10, y), 4)?;
            write(area, &series.name, (x + SAMPLE_WIDTH, y), HPos::Left, &font(16))?;
        }
        Ok(())
    }
}
