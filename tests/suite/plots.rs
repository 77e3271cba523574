//! What plots show, read back from their SVG files.

use crate::support::*;

/// The text of an SVG file.
struct Picture(String);

fn attribute<'a>(element: &'a str, name: &str) -> &'a str {
    element.split_once(&format!(" {name}=\"")).unwrap().1.split('"').next().unwrap()
}

fn draw(deck: &str) -> Picture {
    let folder = Folder::with(&[("f.csv", "t,seen\n.5,.62\n1.7,.17\n2.2,.12\n")]);
    assert_eq!(folder.run("--plot svg -", deck).prints("").err, "");
    Picture(folder.read("stdin-1.svg"))
}

/// Draws with the vertical range and the horizontal one set, and gives the first curve's strokes in their values.
fn strokes(deck: &str, ranges: [[f64; 2]; 2]) -> Vec<Vec<[f64; 2]>> {
    let [[left, right], [bottom, top]] = ranges;
    draw(&format!("HORIZONTAL RANGE IS {left} TO {right}\nVERTICAL RANGE IS {bottom} TO {top}\n{deck}"))
        .values(0, ranges)
}

impl Picture {
    fn has_text(&self, text: &str) -> bool {
        self.0.contains(&format!("\n{text}\n"))
    }

    /// The strokes of a path, in tenths of a pixel.
    fn path(&self, number: usize) -> Vec<Vec<[f64; 2]>> {
        let data = attribute(self.0.split("<path fill=\"none\"").nth(number + 1).unwrap(), "d");
        let mut pen = [0.0; 2];
        let mut strokes = Vec::new();
        for stroke in data.split('m').skip(1) {
            let steps: Vec<f64> = stroke.split(' ').map(|step| step.parse().unwrap()).collect();
            let advance = |step: &[f64]| {
                pen = [pen[0] + step[0], pen[1] + step[1]];
                pen
            };
            strokes.push(steps.chunks(2).map(advance).collect());
        }
        strokes
    }

    /// The left, top, right and bottom of the last frame, whose sides are the last four black rectangles.
    fn frame(&self) -> [f64; 4] {
        let black: Vec<&str> =
            self.0.lines().filter(|line| line.starts_with("<rect") && line.contains("#000000")).collect();
        let side = |back: usize, name: &str| attribute(black[black.len() - back], name).parse::<f64>().unwrap() + 10.0;
        [side(1, "x"), side(2, "y"), side(3, "x"), side(4, "y")]
    }

    fn values(&self, number: usize, [[x0, x1], [y0, y1]]: [[f64; 2]; 2]) -> Vec<Vec<[f64; 2]>> {
        let [left, top, right, bottom] = self.frame();
        let value = |[x, y]: [f64; 2]| {
            [x0 + (x1 - x0) * (x - left) / (right - left), y0 + (y1 - y0) * (y - bottom) / (top - bottom)]
        };
        self.path(number).into_iter().map(|stroke| stroke.into_iter().map(value).collect()).collect()
    }
}

fn rises_through(stroke: &[[f64; 2]], level: f64) -> usize {
    stroke.array_windows().filter(|[from, to]| from[1] < level && to[1] >= level).count()
}

/// The points of a stroke, and the middles of its segments.
fn along(stroke: &[[f64; 2]]) -> impl Iterator<Item = [f64; 2]> {
    stroke.array_windows().flat_map(|&[from, to]| [from, [(from[0] + to[0]) / 2.0, (from[1] + to[1]) / 2.0]])
}

#[test]
fn every_cycle_between_saved_points_is_drawn() {
    for plot in [
        "SOLVE X''=-(2*PI)**2*X, INITIAL X=1, X'=0 FOR T=0 TO 101\nPLOT X(T) FOR ALL T",
        "SOLVE X''=-(2*PI)**2*X, INITIAL X=1, X'=0 FOR T=101 TO 0 BY -101\nPLOT X(T) FOR T=0 TO 101",
        "SOLVE Y'=1, Q=COS(2*PI*Y), INITIAL Y=0 FOR T=0 TO 101\nPLOT Q(T) FOR ALL T",
        "PLOT COS(2*PI*T) FOR T=0 TO 101",
    ] {
        let line = strokes(plot, [[0.0, 101.0], [-2.0, 2.0]]).concat();
        assert_eq!([-0.995, 0.0, 0.995].map(|level| rises_through(&line, level)), [101; 3], "{plot}");
    }
}

#[test]
fn jumps_reach_their_peaks() {
    let deck = "SOLVE V'=1 + V**2, WHEN V>=30 THEN V=0, INITIAL V=0 FOR T=0 TO 100 BY 10\nPLOT V(T) FOR ALL T";
    let lines = strokes(deck, [[0.0, 100.0], [-5.0, 35.0]]);
    assert_eq!((lines.len(), rises_through(&lines[0], 29.95)), (1, (100.0 / 30.0_f64.atan()) as usize));
    assert_eq!(rises_through(&lines[0], 30.05), 0);
}

#[test]
fn phase_plots_delays_and_boundary_problems_are_true_to_the_pixel() {
    type Distance = fn([f64; 2]) -> f64;
    let cases: [(&str, Distance); 3] = [
        ("SOLVE X''=-X, INITIAL X=1, X'=0 FOR T=0 TO 20 BY 5\nPLOT X'(T) VS X(T) FOR ALL T", |[x, y]| x.hypot(y) - 1.0),
        ("SOLVE Y'=-Y(T-1), INITIAL Y=1 FOR T=0 TO 2 BY 2\nPLOT Y(T) FOR ALL T", |[t, y]| {
            y - (1.0 - t + (t - 1.0).max(0.0).powi(2) / 2.0)
        }),
        ("SOLVE Y''=-Y, BOUNDARY Y(0)=0, Y(2)=SIN(2) FOR T=0 TO 2 BY 1\nPLOT Y(T) FOR ALL T", |[t, y]| y - t.sin()),
    ];
    for (deck, distance) in cases {
        let line = strokes(deck, [[-2.0, 2.5], [-1.5, 1.5]]).concat();
        assert!(line.len() > 10 && along(&line).all(|point| distance(point).abs() < 3e-3), "{deck}");
    }
}

#[test]
fn given_points_are_what_is_drawn() {
    let solve = "SOLVE X''=-X, INITIAL X=1, X'=0 FOR T=0 TO 4 BY 1";
    for deck in [
        format!("USE RK4 WITH FIXED STEP SIZE\n{solve}\nPLOT X(T) FOR ALL T"),
        format!("{solve}\nPLOT X(T) FOR T=0 TO 4 BY 1"),
        format!("{solve}\nPLOT X(T) - COS(T) FOR ALL T"),
        "A = [3, 1, 4, 1, 5]\nPLOT A<I> FOR I=1 TO 5".to_owned(),
    ] {
        assert_eq!(draw(&deck).path(0).concat().len(), 5, "{deck}");
    }
    assert_eq!(draw(&format!("{solve}\nPLOT X(T) WITH STEPS FOR ALL T")).path(0).concat().len(), 9);
}

#[test]
fn poles_break_a_line_and_jumps_do_not() {
    for (formula, lines) in
        [("TAN(X)", 5), ("1/X", 2), ("1/(X-1/3)**2", 2), ("X MOD 2", 1), ("EXP(-1E4*(X-.123)**2)", 1)]
    {
        assert_eq!(draw(&format!("PLOT {formula} FOR X=-5 TO 5")).path(0).len(), lines, "{formula}");
    }
    assert!(draw("PLOT TAN(X) FOR X=-5 TO 5").has_text("10"));
    assert!(run("-", "PLOT SQRT(1 - X**2) FOR X=-2 TO 2").prints("").err.contains("has a gap"));
    assert_eq!(run("-", "PLOT SQRT(-1 - X**2) FOR X=-2 TO 2").status, 1);
}

#[test]
fn measurements_keep_their_own_rows_beside_a_model() {
    let picture = draw(
        "READ SEEN FROM \"f.csv\"\nSOLVE Y'=-Y, INITIAL Y=1 FOR T=0 TO 3\n\
         PLOT Y(T) AS \"model\", SEEN(T) AS \"<data> & more\" WITH POINTS FOR ALL T",
    );
    assert!(picture.path(0).concat().len() > 20 && picture.path(1).len() == 3);
    assert!(["model", "&lt;data&gt; &amp; more", "T"].iter().all(|text| picture.has_text(text)));
}

#[test]
fn a_figure_names_the_passes_of_its_loops() {
    let family = |last: u32, plot: &str| draw(&format!("FIGURE DO\nFOR RATE=1 TO {last} DO\n{plot}\nEND\nEND"));
    assert!(family(3, "PLOT RATE*X FOR X=0 TO 1").has_text("RATE = 3"));
    assert!(family(3, "PLOT RATE*X, -X FOR X=0 TO 1").has_text("-X, RATE = 3"));
    assert!(family(4, "PANEL\nPLOT RATE*X FOR X=0 TO 1").has_text("RATE = 4"));
    let many = family(30, "PLOT RATE*X FOR X=0 TO 1");
    assert!(many.has_text("RATE") && many.0.contains("<image") && !many.has_text("RATE = 3"));
    let diagram = family(30, "PLOT K*RATE VS RATE WITH POINTS FOR K=1 TO 3 BY 1");
    assert!(!diagram.0.contains("<image") && diagram.path(0).len() == 90);
    assert_eq!(family(30, "PLOT SQRT(RATE) VS RATE").path(0).concat().len(), 30);
}

#[test]
fn settings_belong_to_their_panel() {
    let folder = Folder::with(&[]);
    let deck = "FIGURE DO\nTITLE IS \"one\"\nPLOT X FOR X=0 TO 1\nPANEL\nPLOT X FOR X=0 TO 1\nEND\nPLOT X FOR X=0 TO 1";
    folder.run("--plot svg -", deck).prints("");
    assert_eq!(["stdin-1.svg", "stdin-2.svg"].map(|name| folder.read(name).matches("\none\n").count()), [1, 0]);
}

#[test]
fn equal_units_make_a_circle_round_and_clear_of_the_frame() {
    let picture = draw("ASPECT IS EQUAL\nPLOT SIN(A) VS COS(A) FOR A=0 TO 2*PI");
    let [left, top, right, bottom] = picture.frame();
    let radius = |[x, y]: [f64; 2]| (x - (left + right) / 2.0).hypot(y - (top + bottom) / 2.0) / ((right - left) / 2.0);
    assert!(picture.path(0).concat().into_iter().all(|point| (radius(point) - 1.0 / 1.08).abs() < 3e-3));
}

#[test]
fn misplaced_parts_are_refused_and_a_failed_figure_saves_nothing() {
    fails("PANEL", "inside a FIGURE");
    fails("FIGURE DO\nFIGURE DO\nEND\nEND", "cannot hold another");
    fails("FIGURE DO\nPLOT X INTO \"a.svg\" FOR X=0 TO 1\nEND", "no file of its own");
    fails("PLOT X WITH DOTS FOR X=0 TO 1", "POINTS or DASHES");
    let folder = Folder::with(&[]);
    folder.run("-", "FIGURE INTO \"a.svg\" DO\nPLOT X FOR X=0 TO 1\nPRINT 1/0\nEND").fails("division by zero");
    assert!(!folder.path("a.svg").exists());
}

#[test]
fn the_new_words_are_still_names() {
    let deck = "AS = 1\nPOINTS = 2\nFIGURE = 3\nPANEL = 4\nASPECT = 5\nSTEPS = 6\n";
    prints(&format!("{deck}PRINT AS + POINTS, FIGURE, PANEL, ASPECT, STEPS"), "3 3 4 5 6");
    assert!(draw(&format!("{deck}PLOT AS AS \"as\", POINTS WITH POINTS, PANEL*X FOR X=0 TO 1")).has_text("POINTS"));
}

#[test]
fn a_character_that_the_font_lacks_is_warned_of_in_a_png() {
    let deck = "TITLE IS \"時間\"\nPLOT X FOR X=0 TO 1";
    assert!(run("-", deck).err.contains(".svg"));
    assert!(draw(deck).has_text("時間"));
}

#[test]
fn very_many_dots_make_a_small_file() {
    assert!(draw("PLOT SIN(K*K) VS COS(K) WITH POINTS FOR K=1 TO 3E5 BY 1").0.len() < 3_000_000);
}

#[test]
fn a_logarithmic_axis_shows_every_decade_of_a_range() {
    let picture = draw("HORIZONTAL SCALE IS LOG\nPLOT SIN(5*LN(W)) FOR W=1E-8 TO 1E8");
    let [_, top, _, bottom] = picture.frame();
    // The phase runs from -92.1 to 92.1, and so passes an odd multiple of pi 30 times.
    assert_eq!(rises_through(&picture.path(0).concat(), (top + bottom) / 2.0), 30);
}
