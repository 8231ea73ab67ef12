//! Colours, markers and text.

use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::Error;

/// The whole picture, or a part of it, in pixels.
pub(crate) type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
pub(crate) type Pixel = (i32, i32);

pub(crate) const INK: RGBColor = RGBColor(0x24, 0x29, 0x2f);
pub(crate) const GRID: RGBColor = RGBColor(0xd8, 0xdc, 0xe0);
pub(crate) const SHADES: [RGBColor; 2] = [RGBColor(0xf8, 0xf9, 0xfa), RGBColor(0xe9, 0xee, 0xf4)];

/// From Okabe and Ito's palette, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0x00, 0x72, 0xb2),
    RGBColor(0xd5, 0x5e, 0x00),
    RGBColor(0x00, 0x9e, 0x73),
    RGBColor(0xcc, 0x79, 0xa7),
    RGBColor(0xe6, 0x9f, 0x00),
    RGBColor(0x56, 0xb4, 0xe9),
    RGBColor(0x00, 0x00, 0x00),
];

/// The corners of a square, a triangle and a diamond, in radii. The first marker is a circle.
const OUTLINES: [&[(f64, f64)]; 3] = [
    &[(-0.9, -0.9), (0.9, -0.9), (0.9, 0.9), (-0.9, 0.9)],
    &[(0.0, -1.3), (1.2, 0.9), (-1.2, 0.9)],
    &[(0.0, -1.3), (1.3, 0.0), (0.0, 1.3), (-1.3, 0.0)],
];

/// How the series at one place in the legend looks.
#[derive(Clone, Copy)]
pub(crate) struct Look(pub usize);

impl Look {
    pub fn colour(self) -> RGBColor {
        COLOURS[self.0 % COLOURS.len()]
    }

    pub fn line(self, area: &Area, through: Vec<Pixel>) -> Result<(), Error> {
        area.draw(&PathElement::new(through, self.colour().stroke_width(2))).map_err(failed)
    }

    pub fn marker(self, area: &Area, (x, y): Pixel, radius: i32) -> Result<(), Error> {
        let fill = self.colour().filled();
        let Some(outline) = (self.0 % (OUTLINES.len() + 1)).checked_sub(1) else {
            return area.draw(&Circle::new((x, y), radius, fill)).map_err(failed);
        };
        let pixels = |radii: f64| (radii * f64::from(radius)).round() as i32;
        let corners: Vec<_> =
            OUTLINES[outline].iter().map(|&(right, down)| (x + pixels(right), y + pixels(down))).collect();
        area.draw(&Polygon::new(corners, fill)).map_err(failed)
    }
}

/// Plotters takes the height of a line, and writes a font size of about four fifths of it.
pub(crate) fn font(line_height: u32) -> TextStyle<'static> {
    ("sans-serif", line_height).into_font().color(&INK)
}

/// Writes one line of text, centred vertically on `at`.
pub(crate) fn write(area: &Area, text: &str, at: Pixel, anchor: HPos, font: &TextStyle) -> Result<(), Error> {
    area.draw_text(&printable(text), &font.pos(Pos::new(anchor, VPos::Center)), at).map_err(failed)
}

/// Plotters escapes markup, but passes on characters that XML forbids.
pub(crate) fn printable(text: &str) -> String {
    text.replace(|character: char| character.is_control() || matches!(character, '\u{fffe}' | '\u{ffff}'), " ")
}

pub(crate) fn failed(cause: impl std::error::Error) -> Error {
    Error(cause.to_string())
}
