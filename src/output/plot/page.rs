//! What is drawn, in pixels from the top left corner, whatever the format.

use super::path::{Point, Stroke};
use ab_glyph::{Font, FontRef, ScaleFont};
use plotters::style::RGBColor;
use plotters::style::text_anchor::HPos;
use std::sync::LazyLock;

/// The sizes of the texts of ticks and legends, of axes, and of titles.
pub const TICK_SIZE: f64 = 28.0;
pub const LABEL_SIZE: f64 = 32.0;
pub const TITLE_SIZE: f64 = 38.0;
/// No more of a text than this could fit anywhere.
const MOST_CHARACTERS: usize = 400;

/// The embedded font.
pub static TYPEFACE: LazyLock<FontRef<'static>> =
    LazyLock::new(|| FontRef::try_from_slice(dejavu::sans::regular()).expect("the embedded font is sound"));

/// A line of text, centred in height on `at`. It reads upwards if it is `upright`.
pub struct Text {
    pub text: String,
    pub at: Point,
    pub size: f64,
    pub align: HPos,
    pub upright: bool,
}

impl Text {
    /// Level, and centred on a point.
    pub fn new(text: String, at: Point, size: f64) -> Text {
        Text { text, at, size, align: HPos::Center, upright: false }
    }
}

/// A thin line, horizontal or vertical, on whole pixels.
pub struct Rule {
    pub ends: [Point; 2],
    pub colour: RGBColor,
    pub width: f64,
}

/// A rectangle of pixels.
pub struct Image {
    /// The top left one.
    pub corner: [u32; 2],
    pub size: [u32; 2],
    /// Red, green, blue and opacity, row by row from the top.
    pub pixels: Vec<[u8; 4]>,
}

/// Something with smooth edges.
pub enum Shape {
    Lines {
        colour: RGBColor,
        width: f64,
        strokes: Vec<Stroke>,
    },
    Dots {
        colour: RGBColor,
        radius: f64,
        centres: Vec<Point>,
    },
    /// What lies inside an odd number of the outlines.
    Fill {
        colour: RGBColor,
        opacity: f64,
        outlines: Vec<Stroke>,
    },
    Image(Image),
}

/// All that is to be drawn. Each list goes over those before it.
#[derive(Default)]
pub struct Page {
    /// The width and the height.
    pub size: [u32; 2],
    pub grid: Vec<Rule>,
    pub shapes: Vec<Shape>,
    pub rules: Vec<Rule>,
    pub texts: Vec<Text>,
}

impl Page {
    /// Adds a text, unless it is blank.
    pub fn write(&mut self, text: Text) {
        if !text.text.trim().is_empty() {
            self.texts.push(text);
        }
    }

    /// Adds the sides of a rectangle, given by opposite corners.
    pub fn outline(&mut self, [[left, top], [right, bottom]]: [Point; 2], colour: RGBColor, width: f64) {
        let corners = [[left, bottom], [right, bottom], [right, top], [left, top], [left, bottom]];
        self.rules.extend(corners.array_windows().map(|&ends| Rule { ends, colour, width }));
    }
}

fn is_missing(character: char) -> bool {
    TYPEFACE.glyph_id(character).0 == 0
}

/// The characters of a text, with spaces for those that XML forbids.
fn printable(text: &str) -> impl Iterator<Item = char> {
    let is_forbidden = |character: char| character.is_control() || matches!(character, '\u{fffe}' | '\u{ffff}');
    text.chars().take(MOST_CHARACTERS).map(move |character| if is_forbidden(character) { ' ' } else { character })
}

/// The first character of a text that the font lacks.
pub fn missing_character(text: &str) -> Option<char> {
    printable(text).find(|&character| is_missing(character))
}

/// How wide a text is. A character that the font lacks is taken to be square, as those of East Asia are.
pub fn width(text: &str, size: f64) -> f64 {
    let font = TYPEFACE.as_scaled(size as f32);
    let advance =
        |character| if is_missing(character) { size } else { font.h_advance(font.glyph_id(character)).into() };
    text.chars().map(advance).sum()
}

/// Text without control characters, and cut short to fit.
pub fn fitted(text: &str, size: f64, room: f64) -> String {
    let mut text: String = printable(text).collect();
    while width(&text, size) > room && text.chars().count() > 1 {
        text = text.chars().take(text.chars().count() - 2).chain(['…']).collect();
    }
    text
}
