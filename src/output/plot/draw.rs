//! Draws a page through plotters.
//!
//! Plotters places things on whole units. So the SVG is drawn at ten units to the pixel, and the curves of the PNG
//! are stroked by tiny-skia, which smooths their edges.

use super::page::{FONT, Page, Rule, SIZE, Text};
use super::path::Point;
use ab_glyph::{Font, FontRef, ScaleFont};
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

const LINE_WIDTH: f64 = 3.0;

type Drawn<T> = Result<T, Box<dyn std::error::Error>>;

impl Text {
    fn style(&self, scale: f64, anchor: Pos) -> TextStyle<'static> {
        let turn = if self.upright { FontTransform::Rotate270 } else { FontTransform::None };
        (FONT, self.size * scale).into_font().transform(turn).color(&BLACK).pos(anchor)
    }

    /// Each letter with its top left corner. Plotters' own spacing in a bitmap leaves out the letters' side bearings.
    fn letters(&self, font: &FontRef) -> Vec<(char, (i32, i32))> {
        let font = font.as_scaled(self.size as f32);
        let mut pen = 0.0;
        let mut last = None;
        let mut letters = Vec::new();
        for letter in self.text.chars() {
            let glyph = font.glyph_id(letter);
            pen += last.replace(glyph).map_or(0.0, |last| font.kern(last, glyph));
            letters.push((letter, f64::from(pen + font.h_side_bearing(glyph).floor())));
            pen += font.h_advance(glyph);
        }
        let lead = match self.align {
            HPos::Left => 0.0,
            HPos::Center => f64::from(pen) / 2.0,
            HPos::Right => f64::from(pen),
        };
        // Plotters puts the baseline half a size below the top, and a capital is 0.63 sizes high.
        let [x, y] = self.at;
        let top = (0.63 / 2.0 - 0.5) * self.size;
        let corner = |along: f64| if self.upright { [x + top, y - along] } else { [x + along, y + top] };
        let place =
            |(letter, along): (char, f64)| (letter, corner(along - lead).map(|pixels| pixels.round() as i32).into());
        letters.into_iter().map(place).collect()
    }
}

impl Page {
    fn draw_rules<B: DrawingBackend<ErrorType: 'static>>(&self, area: &DrawingArea<B, Shift>, scale: f64) -> Drawn<()> {
        area.fill(&WHITE)?;
        for Rule { ends, colour, width } in &self.rules {
            let [low, high] =
                [f64::min, f64::max].map(|pick| [0, 1].map(|axis| pick(ends[0][axis], ends[1][axis]).round()));
            let corner =
                |point: Point, shift: f64| (((point[0] + shift) * scale) as i32, ((point[1] + shift) * scale) as i32);
            area.draw(&Rectangle::new([corner(low, 1.0 - width), corner(high, 1.0)], colour.filled()))?;
        }
        Ok(())
    }

    /// The text of an SVG file.
    pub fn svg(&self) -> Drawn<String> {
        const SCALE: u32 = 10;
        let mut svg = String::new();
        let scale = f64::from(SCALE);
        let area = SVGBackend::with_string(&mut svg, (SIZE.0 * SCALE, SIZE.1 * SCALE)).into_drawing_area();
        self.draw_rules(&area, scale)?;
        for text in &self.texts {
            let at = text.at.map(|pixels| (pixels * scale) as i32).into();
            area.draw_text(&text.text, &text.style(scale, Pos::new(text.align, VPos::Center)), at)?;
        }
        area.present()?;
        drop(area);
        svg.truncate(svg.rfind("</svg>").ok_or("the drawing has no end")?);
        // One path for a whole curve, in relative steps, takes a third of the room of plotters' polylines.
        for (RGBColor(red, green, blue), strokes) in self.curves.iter().filter(|curve| !curve.1.is_empty()) {
            let width = LINE_WIDTH * scale;
            svg += &format!(
                r##"<path fill="none" stroke="#{red:02X}{green:02X}{blue:02X}" stroke-width="{width}" stroke-linejoin="round" stroke-linecap="round" d=""##
            );
            let mut pen = [0, 0];
            for stroke in strokes {
                for (position, point) in with_dot(stroke).iter().enumerate() {
                    let next = point.map(|pixels| (pixels * scale).round() as i32);
                    svg +=
                        &format!("{}{} {}", if position == 0 { 'm' } else { ' ' }, next[0] - pen[0], next[1] - pen[1]);
                    pen = next;
                }
            }
            svg += "\"/>\n";
        }
        let drawn = format!(r#"width="{}" height="{}""#, SIZE.0 * SCALE, SIZE.1 * SCALE);
        Ok(svg.replacen(&drawn, &format!(r#"width="{}" height="{}""#, SIZE.0, SIZE.1), 1) + "</svg>\n")
    }

    /// The bytes of a PNG file.
    pub fn png(&self) -> Drawn<Vec<u8>> {
        const PIECE: usize = 32;
        let mut pixels = vec![0; 3 * (SIZE.0 * SIZE.1) as usize];
        let area = BitMapBackend::with_buffer(&mut pixels, SIZE).into_drawing_area();
        let font = FontRef::try_from_slice(dejavu::sans::regular())?;
        self.draw_rules(&area, 1.0)?;
        for text in &self.texts {
            let style = text.style(1.0, Pos::new(HPos::Left, VPos::Top));
            for (letter, at) in text.letters(&font) {
                area.draw_text(&letter.to_string(), &style, at)?;
            }
        }
        drop(area);
        let mut layer = tiny_skia::Pixmap::new(SIZE.0, SIZE.1).ok_or("the page has no size")?;
        let pen = tiny_skia::Stroke {
            width: LINE_WIDTH as f32,
            line_cap: tiny_skia::LineCap::Round,
            line_join: tiny_skia::LineJoin::Round,
            ..Default::default()
        };
        for (RGBColor(red, green, blue), strokes) in &self.curves {
            let mut paint = tiny_skia::Paint::default();
            paint.set_color_rgba8(*red, *green, *blue, 255);
            for stroke in strokes.iter().map(|stroke| with_dot(stroke)) {
                // Filling a path costs the square of its crossings, so a long one goes in short pieces.
                for start in (0..stroke.len() - 1).step_by(PIECE) {
                    let mut path = tiny_skia::PathBuilder::new();
                    path.move_to(stroke[start][0] as f32, stroke[start][1] as f32);
                    for point in stroke[start + 1..].iter().take(PIECE) {
                        path.line_to(point[0] as f32, point[1] as f32);
                    }
                    if let Some(path) = path.finish() {
                        layer.stroke_path(&path, &paint, &pen, tiny_skia::Transform::identity(), None);
                    }
                }
            }
        }
        // The layer of curves, whose colours are premultiplied by their opacity, goes over the rest.
        for (below, above) in pixels.chunks_exact_mut(3).zip(layer.pixels()).filter(|pixel| pixel.1.alpha() > 0) {
            let showing = u16::from(255 - above.alpha());
            for (below, above) in below.iter_mut().zip([above.red(), above.green(), above.blue()]) {
                *below = above + (u16::from(*below) * showing / 255) as u8;
            }
        }
        let mut bytes = Vec::new();
        let mut encoder = png::Encoder::new(&mut bytes, SIZE.0, SIZE.1);
        encoder.set_color(png::ColorType::Rgb);
        encoder.set_compression(png::Compression::Fast);
        encoder.write_header()?.write_image_data(&pixels)?;
        Ok(bytes)
    }
}

/// A lone point becomes a small ring, so that it shows.
fn with_dot(stroke: &[Point]) -> std::borrow::Cow<'_, [Point]> {
    let &[[x, y]] = stroke else { return stroke.into() };
    (0..=8)
        .map(|eighth| (f64::from(eighth) * std::f64::consts::FRAC_PI_4).sin_cos())
        .map(|(sin, cos)| [x + 1.5 * cos, y + 1.5 * sin])
        .collect()
}
