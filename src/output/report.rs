//! The printout of some jobs as one HTML page, which needs no other file and holds no script.
//!
//! Whatever a user wrote reaches the page only through [`Text`]. A plot is an `img` with its bytes in its address, so
//! nothing in an SVG can act on the page either.

use super::transcript::{Picture, Piece};
use crate::diagnostic::counted;
use base64::display::Base64Display;
use base64::engine::general_purpose::STANDARD;
use std::collections::BTreeMap;
use std::fmt::{self, Display, Formatter};

/// The jobs on one page take at most this much, which a browser still opens in a few seconds.
const MOST_BYTES: usize = 100 << 20;
const MOST_JOBS: usize = 10_000;
/// A deck is listed as far as this line.
const MOST_LINES: usize = 20_000;
/// The browser is told to fetch nothing and to run nothing.
const POLICY: &str = "default-src 'none'; img-src data:; style-src 'unsafe-inline'";
/// What EJECT prints.
const FORM_FEED: char = '\x0c';

/// Text that shows as itself, in an element or an attribute.
struct Text<'t>(&'t str);

impl Display for Text<'_> {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        let visible = self.0.replace(|c: char| c.is_control() && !matches!(c, '\n' | '\t'), "\u{fffd}");
        out.write_str(&quick_xml::escape::escape(visible))
    }
}

/// A deck of the report.
pub struct Deck {
    pub name: String,
    /// As it was typed; empty if it could not be read.
    pub text: String,
}

/// What came of one job.
pub struct Outcome {
    /// Which of the report's decks it ran.
    pub deck: usize,
    /// The value of each swept scalar.
    pub values: Vec<String>,
    pub succeeded: bool,
    pub pieces: Vec<Piece>,
}

/// A page that is being gathered. It displays as HTML.
#[derive(Default)]
pub struct Report {
    decks: Vec<Deck>,
    /// `K=2` for each scalar that is set for every job.
    presets: Vec<String>,
    swept: Vec<String>,
    /// Messages that belong to no job.
    pub preamble: Vec<Piece>,
    /// By their numbers, since they may end in any order.
    jobs: BTreeMap<u64, Outcome>,
    bytes: usize,
    /// The lowest number of a job that found no room. No later one is kept either.
    first_left_out: Option<u64>,
    /// How many jobs were to run, how many have ended, and how many of those have failed.
    planned: u64,
    ended: u64,
    failed: u64,
}

impl Outcome {
    /// About how much of the page it takes.
    fn bytes(&self) -> usize {
        let size = |piece: &Piece| match piece {
            Piece::Output(text) | Piece::Note(text) | Piece::Warning(text) | Piece::Error(text) => text.len(),
            Piece::Plot(picture) => picture.bytes().map_or(0, |bytes| bytes.len().div_ceil(3) * 4),
            Piece::File(path) => path.as_os_str().len(),
        };
        self.pieces.iter().map(size).sum()
    }

    fn write_result(&self, out: &mut Formatter) -> fmt::Result {
        let warnings = self.pieces.iter().filter(|piece| matches!(piece, Piece::Warning(_))).count();
        match warnings {
            _ if !self.succeeded => write!(out, r#"<td class="failed">failed</td>"#),
            0 => write!(out, "<td>done</td>"),
            _ => write!(out, "<td>done, with {}</td>", counted(warnings, "warning")),
        }
    }
}

impl Report {
    /// An empty report of `planned` jobs, in which the scalars named in `swept` vary.
    pub fn new(decks: Vec<Deck>, presets: Vec<String>, swept: Vec<String>, planned: u64) -> Report {
        Report { decks, presets, swept, planned, ..Report::default() }
    }

    /// Adds a job. The page keeps as many of the first jobs as it has room for.
    pub fn add(&mut self, number: u64, outcome: Outcome) {
        self.ended += 1;
        self.failed += u64::from(!outcome.succeeded);
        if self.first_left_out.is_some_and(|first| number > first) {
            return;
        }
        self.bytes += outcome.bytes();
        self.jobs.insert(number, outcome);
        while self.jobs.len() > MOST_JOBS || self.bytes > MOST_BYTES && self.jobs.len() > 1 {
            let (number, last) = self.jobs.pop_last().expect("there are several");
            self.bytes -= last.bytes();
            self.first_left_out = Some(number);
        }
    }

    /// What there is to say if some jobs found no room.
    pub fn shortfall(&self) -> Option<String> {
        self.first_left_out?;
        Some(format!("the report has room for only the first {} of {} jobs", self.jobs.len(), self.ended))
    }

    fn is_batch(&self) -> bool {
        self.decks.len() > 1 || !self.swept.is_empty()
    }

    fn write_head(&self, out: &mut Formatter) -> fmt::Result {
        let title = match &self.decks[..] {
            [only] => only.name.clone(),
            several => counted(several.len(), "deck"),
        };
        writeln!(out, r#"<!DOCTYPE html>{}<html lang="en"><head><meta charset="utf-8">"#, '\n')?;
        writeln!(out, r#"<meta http-equiv="Content-Security-Policy" content="{POLICY}">"#)?;
        writeln!(out, r#"<meta name="viewport" content="width=device-width, initial-scale=1">"#)?;
        writeln!(out, "<title>{}</title>\n<style>\n{}</style></head><body>", Text(&title), include_str!("report.css"))?;
        write!(out, "<h1>{}</h1>\n<p class=\"summary\">Relmath {}.", Text(&title), env!("CARGO_PKG_VERSION"))?;
        if !self.presets.is_empty() {
            write!(out, " With {}.", Text(&self.presets.join(", ")))?;
        }
        if self.is_batch() {
            write!(out, " {}.", counted(self.ended as usize, "job"))?;
        }
        if self.failed > 0 {
            let who = if self.is_batch() { self.failed.to_string() } else { "The job".to_owned() };
            write!(out, r#" <span class="failed">{who} failed.</span>"#)?;
        }
        if self.ended < self.planned {
            write!(out, r#" <span class="failed">{} more did not run.</span>"#, self.planned - self.ended)?;
        }
        writeln!(out, "</p>")
    }

    fn write_index(&self, out: &mut Formatter) -> fmt::Result {
        let names_decks = self.decks.len() > 1;
        write!(out, "<h2 id=\"index\">Jobs</h2>\n<table><tr><th>Job</th>")?;
        if names_decks {
            write!(out, "<th>Deck</th>")?;
        }
        for name in &self.swept {
            write!(out, "<th>{}</th>", Text(name))?;
        }
        writeln!(out, "<th>Result</th></tr>")?;
        for (number, job) in &self.jobs {
            write!(out, r##"<tr><td><a href="#job-{0}">Job {0}</a></td>"##, number + 1)?;
            if names_decks {
                write!(out, "<td>{}</td>", Text(&self.decks[job.deck].name))?;
            }
            for value in &job.values {
                write!(out, "<td>{}</td>", Text(value))?;
            }
            job.write_result(out)?;
            writeln!(out, "</tr>")?;
        }
        writeln!(out, "</table>")
    }

    fn write_deck(&self, deck: &Deck, out: &mut Formatter) -> fmt::Result {
        if deck.text.is_empty() {
            return Ok(());
        }
        let heading = if self.decks.len() > 1 { &deck.name } else { "Deck" };
        writeln!(out, "<h2>{}</h2>\n<pre class=\"deck\">", Text(heading))?;
        let mut lines = deck.text.lines();
        // The style sheet shows the numbers, so that copying the deck leaves them behind.
        for (position, line) in lines.by_ref().take(MOST_LINES).enumerate() {
            writeln!(out, r#"<span data-line="{}"></span>{}"#, position + 1, Text(line.trim_end()))?;
        }
        let rest = lines.count();
        if rest > 0 {
            writeln!(out, "[{} left out of the report]", counted(rest, "line"))?;
        }
        writeln!(out, "</pre>")
    }

    fn write_job(&self, number: u64, job: &Outcome, out: &mut Formatter) -> fmt::Result {
        if self.is_batch() {
            let values = self.swept.iter().zip(&job.values).map(|(name, value)| format!("{name}={value}"));
            let deck = (self.decks.len() > 1).then(|| self.decks[job.deck].name.clone());
            let label = deck.into_iter().chain(values).collect::<Vec<_>>().join(", ");
            writeln!(
                out,
                r##"<h2 id="job-{0}">Job {0}: {1} <a href="#index">Index</a></h2>"##,
                number + 1,
                Text(&label)
            )?;
        } else {
            writeln!(out, "<h2>Printout</h2>")?;
        }
        if job.pieces.is_empty() {
            let why = if job.succeeded { "No output." } else { "The deck has errors, which its first job shows." };
            writeln!(out, r#"<p class="summary">{why}</p>"#)?;
        }
        write_pieces(&job.pieces, out)
    }
}

/// A browser drops a line break straight after `<pre>`, so one is put there, and the text keeps its own.
fn write_block(class: &str, text: &str, out: &mut Formatter) -> fmt::Result {
    writeln!(out, "<pre class=\"{class}\">\n{}</pre>", Text(text))
}

fn write_picture(picture: &Picture, out: &mut Formatter) -> fmt::Result {
    let name = picture.path().strip_prefix(".").unwrap_or(picture.path()).to_string_lossy();
    let name = Text(&name);
    let Some(bytes) = picture.bytes() else {
        return writeln!(out, r#"<p class="file">The report has no room for the plot {name}</p>"#);
    };
    let data = Base64Display::new(bytes, &STANDARD);
    write!(out, r#"<figure><img alt="The plot {name}" src="data:{};base64,{data}">"#, picture.media_type())?;
    writeln!(out, "<figcaption>{name}</figcaption></figure>")
}

fn write_pieces(pieces: &[Piece], out: &mut Formatter) -> fmt::Result {
    for piece in pieces {
        match piece {
            Piece::Output(text) => {
                for (position, page) in text.split(FORM_FEED).enumerate() {
                    if position > 0 {
                        writeln!(out, "<hr>")?;
                    }
                    if !page.is_empty() {
                        write_block("output", page, out)?;
                    }
                }
            }
            Piece::Note(text) => write_block("note", text, out)?,
            Piece::Warning(text) => write_block("warning", text, out)?,
            Piece::Error(text) => write_block("error", text, out)?,
            Piece::Plot(picture) => write_picture(picture, out)?,
            Piece::File(path) => {
                let name = path.strip_prefix(".").unwrap_or(path).to_string_lossy();
                writeln!(out, r#"<p class="file">Wrote {}</p>"#, Text(&name))?;
            }
        }
    }
    Ok(())
}

impl Display for Report {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        self.write_head(out)?;
        write_pieces(&self.preamble, out)?;
        if let Some(shortfall) = self.shortfall() {
            write_block("warning", &format!("warning: {shortfall}"), out)?;
        }
        if self.is_batch() {
            self.write_index(out)?;
        }
        let mut listed = None;
        for (&number, job) in &self.jobs {
            if listed.replace(job.deck) != Some(job.deck) {
                self.write_deck(&self.decks[job.deck], out)?;
            }
            self.write_job(number, job, out)?;
        }
        writeln!(out, "</body></html>")
    }
}
