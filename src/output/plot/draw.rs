//! Draws a page through plotters.
//!
//! Plotters places things on whole units. So the SVG is drawn at ten units to the pixel, and the shapes of the PNG
//! are drawn by tiny-skia, which smooths their edges.

use super::page::{Image, Page, Rule, Shape, TYPEFACE, Text};
use super::path::{Point, Stroke};
use ab_glyph::{Font, ScaleFont};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};
use std::fmt::Write;
use tiny_skia::{FillRule, PathBuilder, Pixmap, Transform};

/// The embedded font, and for an SVG those that may stand in for it.
const FONT: &str = "DejaVu Sans, Verdana, sans-serif";
/// The units of an SVG in each pixel.
const SVG_SCALE: f64 = 10.0;

type Drawn<T> = Result<T, Box<dyn std::error::Error>>;

impl Text {
    fn style(&self, scale: f64, anchor: Pos) -> TextStyle<'static> {
        let turn = if self.upright { FontTransform::Rotate270 } else { FontTransform::None };
        (FONT, self.size * scale).into_font().transform(turn).color(&BLACK).pos(anchor)
    }

    /// Each letter with its top left corner. Plotters' own spacing in a bitmap leaves out the letters' side bearings.
    fn letters(&self) -> Vec<(char, (i32, i32))> {
        let font = TYPEFACE.as_scaled(self.size as f32);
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

fn register_font() {
    static KNOWN: std::sync::Once = std::sync::Once::new();
    KNOWN.call_once(|| _ = plotters::style::register_font(FONT, FontStyle::Normal, dejavu::sans::regular()));
}

fn draw_rules<B: DrawingBackend<ErrorType: 'static>>(
    rules: &[Rule],
    area: &DrawingArea<B, Shift>,
    scale: f64,
) -> Drawn<()> {
    for Rule { ends, colour, width } in rules {
        let [low, high] =
            [f64::min, f64::max].map(|pick| [0, 1].map(|axis| pick(ends[0][axis], ends[1][axis]).round()));
        let corner =
            |point: Point, shift: f64| (((point[0] + shift) * scale) as i32, ((point[1] + shift) * scale) as i32);
        area.draw(&Rectangle::new([corner(low, 1.0 - width), corner(high, 1.0)], colour.filled()))?;
    }
    Ok(())
}

fn encoded(pixels: &[u8], [width, height]: [u32; 2], kind: png::ColorType, effort: png::Compression) -> Drawn<Vec<u8>> {
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, width, height);
    encoder.set_color(kind);
    encoder.set_compression(effort);
    encoder.write_header()?.write_image_data(pixels)?;
    Ok(bytes)
}

/// The `d` of an SVG path. One path in relative steps takes a third of the room of plotters' polylines.
fn path_data<S: AsRef<[Point]>>(strokes: impl Iterator<Item = S>) -> Drawn<String> {
    let mut data = String::new();
    let mut pen = [0, 0];
    for stroke in strokes {
        for (position, point) in stroke.as_ref().iter().enumerate() {
            let next = point.map(|pixels| (pixels * SVG_SCALE).round() as i32);
            write!(data, "{}{} {}", if position == 0 { 'm' } else { ' ' }, next[0] - pen[0], next[1] - pen[1])?;
            pen = next;
        }
    }
    Ok(data)
}

fn skia_path<'a>(strokes: impl IntoIterator<Item = &'a [Point]>) -> Option<tiny_skia::Path> {
    let mut path = PathBuilder::new();
    for stroke in strokes {
        let (first, rest) = stroke.split_first()?;
        path.move_to(first[0] as f32, first[1] as f32);
        for point in rest {
            path.line_to(point[0] as f32, point[1] as f32);
        }
    }
    path.finish()
}

fn paint(RGBColor(red, green, blue): RGBColor, opacity: f64) -> tiny_skia::Paint<'static> {
    let mut paint = tiny_skia::Paint::default();
    paint.set_color_rgba8(red, green, blue, (255.0 * opacity).round() as u8);
    paint
}

fn paint_lines(canvas: &mut Pixmap, colour: RGBColor, width: f64, strokes: &[Stroke]) {
    /// Filling a path costs the square of its crossings, so a long one goes in pieces of so many segments.
    const PIECE: usize = 32;
    let pen = tiny_skia::Stroke {
        width: width as f32,
        line_cap: tiny_skia::LineCap::Round,
        line_join: tiny_skia::LineJoin::Round,
        ..Default::default()
    };
    let paint = paint(colour, 1.0);
    for stroke in strokes.iter().map(|stroke| with_dot(stroke)) {
        for start in (0..stroke.len() - 1).step_by(PIECE) {
            if let Some(path) = skia_path([&stroke[start..stroke.len().min(start + PIECE + 1)]]) {
                canvas.stroke_path(&path, &paint, &pen, Transform::identity(), None);
            }
        }
    }
}

/// Lays an image over a canvas that is opaque.
fn paint_image(canvas: &mut Pixmap, image: &Image) {
    let [left, top] = image.corner.map(|pixels| pixels as usize);
    let width = canvas.width() as usize;
    let rows = canvas.data_mut().as_chunks_mut::<4>().0.chunks_mut(width).skip(top);
    for (below, above) in rows.zip(image.pixels.chunks(image.size[0] as usize)) {
        for (below, above) in below.iter_mut().skip(left).zip(above) {
            let opacity = u16::from(above[3]);
            for (below, &above) in below.iter_mut().zip(&above[..3]) {
                *below = ((u16::from(above) * opacity + u16::from(*below) * (255 - opacity)) / 255) as u8;
            }
        }
    }
}

impl Shape {
    fn write_svg(&self, svg: &mut String) -> Drawn<()> {
        let hex = |&RGBColor(red, green, blue): &RGBColor| format!("#{red:02X}{green:02X}{blue:02X}");
        let mut stroke = |colour, width: f64, data: String| {
            let width = (width * SVG_SCALE).round();
            let pen = format!(r#"stroke="{}" stroke-width="{width}""#, hex(colour));
            writeln!(svg, r#"<path fill="none" {pen} stroke-linejoin="round" stroke-linecap="round" d="{data}"/>"#)
        };
        match self {
            Shape::Lines { strokes, .. } if strokes.is_empty() => {}
            Shape::Lines { colour, width, strokes } => {
                stroke(colour, *width, path_data(strokes.iter().map(|stroke| with_dot(stroke)))?)?
            }
            Shape::Dots { centres, .. } if centres.is_empty() => {}
            // A dot is the round ends of a very short line. Not every viewer draws those of a line with no length.
            Shape::Dots { colour, radius, centres } => {
                let lines = centres.iter().map(|&[x, y]| [[x, y], [x + 1.0 / SVG_SCALE, y]]);
                stroke(colour, 2.0 * radius, path_data(lines)?)?
            }
            Shape::Fill { colour, opacity, outlines } => {
                let data = path_data(outlines.iter())?;
                writeln!(
                    svg,
                    r#"<path fill="{}" fill-opacity="{opacity}" fill-rule="evenodd" d="{data}"/>"#,
                    hex(colour)
                )?
            }
            Shape::Image(Image { corner, size, pixels }) => {
                let [[x, y], [width, height]] =
                    [corner, size].map(|pair| pair.map(|pixels| f64::from(pixels) * SVG_SCALE));
                let effort = png::Compression::Balanced;
                let data = STANDARD.encode(encoded(pixels.as_flattened(), *size, png::ColorType::Rgba, effort)?);
                let place = format!(r#"x="{x}" y="{y}" width="{width}" height="{height}""#);
                let links = r#"xmlns:xlink="http://www.w3.org/1999/xlink""#;
                writeln!(svg, r#"<image {place} {links} xlink:href="data:image/png;base64,{data}"/>"#)?
            }
        }
        Ok(())
    }

    fn paint(&self, canvas: &mut Pixmap) {
        match self {
            Shape::Lines { colour, width, strokes } => paint_lines(canvas, *colour, *width, strokes),
            Shape::Dots { colour, radius, centres } => {
                let paint = paint(*colour, 1.0);
                for dot in
                    centres.iter().filter_map(|&[x, y]| PathBuilder::from_circle(x as f32, y as f32, *radius as f32))
                {
                    canvas.fill_path(&dot, &paint, FillRule::Winding, Transform::identity(), None);
                }
            }
            Shape::Fill { colour, opacity, outlines } => {
                if let Some(path) = skia_path(outlines.iter().map(Vec::as_slice)) {
                    canvas.fill_path(&path, &paint(*colour, *opacity), FillRule::EvenOdd, Transform::identity(), None);
                }
            }
            Shape::Image(image) => paint_image(canvas, image),
        }
    }
}

impl Page {
    /// A whole SVG file of what some drawing adds.
    fn svg_of(&self, drawing: impl FnOnce(&DrawingArea<SVGBackend, Shift>) -> Drawn<()>) -> Drawn<String> {
        let mut svg = String::new();
        let area = SVGBackend::with_string(&mut svg, self.size.map(|pixels| pixels * SVG_SCALE as u32).into())
            .into_drawing_area();
        drawing(&area)?;
        area.present()?;
        drop(area);
        Ok(svg)
    }

    /// The text of an SVG file.
    pub fn svg(&self) -> Drawn<String> {
        register_font();
        let under = self.svg_of(|area| {
            area.fill(&WHITE)?;
            draw_rules(&self.grid, area, SVG_SCALE)
        })?;
        let over = self.svg_of(|area| {
            draw_rules(&self.rules, area, SVG_SCALE)?;
            for text in &self.texts {
                let at = text.at.map(|pixels| (pixels * SVG_SCALE) as i32).into();
                area.draw_text(&text.text, &text.style(SVG_SCALE, Pos::new(text.align, VPos::Center)), at)?;
            }
            Ok(())
        })?;
        let size_at = |scale: u32| format!(r#"width="{}" height="{}""#, self.size[0] * scale, self.size[1] * scale);
        let (opening, _) = under.rsplit_once("</svg>").ok_or("the drawing has no end")?;
        let mut svg = opening.replacen(&size_at(SVG_SCALE as u32), &size_at(1), 1);
        for shape in &self.shapes {
            shape.write_svg(&mut svg)?;
        }
        Ok(svg + over.split_once('\n').ok_or("the drawing has no start")?.1)
    }

    /// The bytes of a PNG file.
    pub fn png(&self) -> Drawn<Vec<u8>> {
        register_font();
        let [width, height] = self.size;
        let mut pixels = vec![u8::MAX; 3 * width as usize * height as usize];
        draw_rules(&self.grid, &BitMapBackend::with_buffer(&mut pixels, (width, height)).into_drawing_area(), 1.0)?;
        let mut canvas = Pixmap::new(width, height).ok_or("the page has no size")?;
        for (with_opacity, &[red, green, blue]) in
            canvas.data_mut().as_chunks_mut().0.iter_mut().zip(pixels.as_chunks().0)
        {
            *with_opacity = [red, green, blue, u8::MAX];
        }
        for shape in &self.shapes {
            shape.paint(&mut canvas);
        }
        for (plain, &[red, green, blue, _]) in pixels.as_chunks_mut().0.iter_mut().zip(canvas.data().as_chunks().0) {
            *plain = [red, green, blue];
        }
        let area = BitMapBackend::with_buffer(&mut pixels, (width, height)).into_drawing_area();
        draw_rules(&self.rules, &area, 1.0)?;
        for text in &self.texts {
            let style = text.style(1.0, Pos::new(HPos::Left, VPos::Top));
            for (letter, at) in text.letters() {
                area.draw_text(&letter.to_string(), &style, at)?;
            }
        }
        drop(area);
        encoded(&pixels, self.size, png::ColorType::Rgb, png::Compression::Fast)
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
