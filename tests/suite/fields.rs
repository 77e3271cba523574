//! PLOT MAP OF, CONTOURS OF and ARROWS OF.

use crate::support::*;

/// The ends of the colour scale, as matplotlib publishes viridis.
const LOWEST: [u8; 3] = [68, 1, 84];
const HIGHEST: [u8; 3] = [253, 231, 37];
const WHITE: [u8; 3] = [255; 3];

/// Runs a deck whose one plot has both ranges from 0 to 1, and gives its colours near the corners of the frame: lower
/// left, lower right, upper left and upper right.
fn corners(deck: &str) -> [[u8; 3]; 4] {
    let folder = Folder::with(&[]);
    folder.run("-", deck).prints("");
    let file = std::io::Cursor::new(std::fs::read(folder.path("stdin-1.png")).unwrap());
    let mut reader = png::Decoder::new(file).read_info().unwrap();
    let mut pixels = vec![0; reader.output_buffer_size().unwrap()];
    let width = reader.next_frame(&mut pixels).unwrap().width as usize;
    [[333, 767], [1033, 767], [333, 167], [1033, 167]]
        .map(|[x, y]| pixels[3 * (y * width + x)..][..3].try_into().unwrap())
}

#[track_caller]
fn looks(deck: &str, expected: [[u8; 3]; 4]) {
    // The grey lines of the grid show through a blank.
    let found = corners(deck).map(|colour| if colour.iter().all(|&channel| channel > 220) { WHITE } else { colour });
    let is_near = found.as_flattened().iter().zip(expected.as_flattened()).all(|(a, b)| a.abs_diff(*b) < 8);
    assert!(is_near, "{deck}\nfound {found:?}");
}

fn svg(deck: &str) -> String {
    let folder = Folder::with(&[]);
    folder.run("--plot svg -", deck).prints("");
    folder.read("stdin-1.svg")
}

fn has_text(svg: &str, text: &str) -> bool {
    svg.contains(&format!("\n{text}\n")) || svg.contains(&format!(">{text}<"))
}

#[test]
fn the_first_for_is_horizontal_and_vs_moves_the_points() {
    let array = "A = [[0, 0], [1, 0]]\n";
    looks(&format!("{array}PLOT MAP OF A<I,J> FOR I=1 TO 2 FOR J=1 TO 2"), [LOWEST, HIGHEST, LOWEST, LOWEST]);
    looks(&format!("{array}PLOT MAP OF A<I,J> VS J, I FOR I=1 TO 2 FOR J=1 TO 2"), [LOWEST, LOWEST, HIGHEST, LOWEST]);
    looks("PLOT MAP OF (1 IF Y > .5, ELSE 0) FOR X=0 TO 1 FOR Y=0 TO 1", [LOWEST, LOWEST, HIGHEST, HIGHEST]);
}

#[test]
fn a_map_shows_a_whole_run() {
    let run = "U := ARRAY FUNCTION <2>\nSOLVE U<I>' = I - 1 FOR I=1 TO 2, INITIAL U<I>=0 FOR I=1 TO 2 FOR T=0 TO 1\n";
    let late = "MAP OF (1 IF U<I>(T) > .5, ELSE 0)";
    looks(&format!("{run}PLOT {late} FOR I=1 TO 2 FOR ALL T"), [LOWEST, LOWEST, LOWEST, HIGHEST]);
    looks(&format!("{run}PLOT {late} FOR ALL T FOR I=2 TO 1"), [LOWEST, LOWEST, LOWEST, HIGHEST]);
}

#[test]
fn points_that_are_undefined_or_left_out_are_blank() {
    let deck = "PLOT MAP OF 0*SQRT(.5 - X) + (1 IF Y > .5, ELSE 0) FOR X=0 TO 1 FOR Y=0 TO 1";
    looks(deck, [LOWEST, WHITE, HIGHEST, WHITE]);
    assert!(run("-", deck).err.contains("no value at 80200 of its 160801 points"));
    looks("PLOT MAP OF I IF I = J FOR I=1 TO 2 BY 1 FOR J=1 TO 2 BY 1", [LOWEST, WHITE, WHITE, HIGHEST]);
    fails("PLOT MAP OF SQRT(-1 - X*Y) FOR X=0 TO 1 FOR Y=0 TO 1", "square root of a negative number");
    fails("A = [1, 2]\nPLOT MAP OF A<I>*Y FOR I=1 TO 3 FOR Y=0 TO 1", "the subscript is 3");
}

#[test]
fn contours_are_labelled_and_files_are_small() {
    let rings = svg("PLOT CONTOURS OF 1000*(X*X + Y*Y) FOR X=-1 TO 1 FOR Y=-1 TO 1");
    assert!(["200", "600", "1000", "1400"].iter().all(|label| has_text(&rings, label)));
    assert!(rings.len() < 50_000);
    assert!(svg("PLOT ARROWS OF Y, -X FOR X=-1 TO 1 BY .01 FOR Y=-1 TO 1 BY .01").len() < 250_000);
    assert!(svg("PLOT MAP OF SIN(X)*COS(Y) FOR X=0 TO 6 FOR Y=0 TO 3").len() < 500_000);
    assert!(run("-", "PLOT CONTOURS OF 3 FOR X=0 TO 1 FOR Y=0 TO 1").err.contains("it is 3 throughout"));
}

#[test]
fn mistakes_are_explained() {
    fails("PLOT MAP OF X FOR X=0 TO 1", "needs two FOR clauses");
    fails("PLOT MAP OF X, Y FOR X=0 TO 1 FOR Y=0 TO 1", "shows one value");
    fails("PLOT ARROWS OF X FOR X=0 TO 1 FOR Y=0 TO 1", "needs two values");
    fails("PLOT MAP OF X VS X FOR X=0 TO 1 FOR Y=0 TO 1", "VS needs two values");
    fails("PLOT MAP OF X FOR X=0 TO 1 FOR X=0 TO 1", "both FOR clauses run through X");
    fails("PLOT CONTOURS OF X FOR X=0 TO 1 FOR Y=0 TO 0 BY 1", "cover no area");
    fails("PLOT MAP OF X FOR X=0 TO 1 BY 1E-6 FOR Y=0 TO 1 BY 1E-6", "more points than the limit");
    fails("FIGURE DO\nPLOT MAP OF X*K FOR X=0 TO 1 BY 1 FOR Y=0 TO 1 BY 1 FOR K=1 TO 2\nEND", "PANEL");
}

#[test]
fn the_words_are_still_names() {
    let deck = "MAP(X) = X\nCONTOURS = 2\nARROWS = 3\nOF = 4\nPLOT MAP(X), CONTOURS, ARROWS, OF FOR X=0 TO 1";
    assert!(has_text(&svg(deck), "CONTOURS"));
    assert!(has_text(&svg("PLOT MAP OF MAP*OF FOR MAP=0 TO 1 BY 1 FOR OF=0 TO 1 BY 1"), "MAP*OF"));
}
