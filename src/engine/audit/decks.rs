//! Random decks. Their formulas are well conditioned, so that a difference beyond rounding is a mistake.

use super::dice::Dice;

/// What every deck starts with. `R*3 - S` is zero if the product is rounded, and not if it is fused.
const PRELUDE: &str = "R = .1
S = R*3
K = 1.7
POWER(Y, M) = 1 IF M=0, ELSE Y*POWER(Y, M-1)
W := ARRAY <5>
W<I> = SIN(I) FOR I=1 TO 5
";

/// Each `#` stands for an operand, `@` for a new counter, and `~` for an operand that may use that counter.
const SHAPES: [&str; 29] = [
    "(# + #)",
    "(# - #)",
    "(#*#/4)",
    "(#*# - #*#)/3",
    "(.3*# - .7*# + .2*#)",
    "(#/(1 + #**2))",
    "(-#)",
    "SIN(#)",
    "EXP(-LN(2 + COS(#)))",
    "ATAN(2 + #**2, #)",
    "SQRT(1 + #**2)",
    "(2 + COS(#))**1.5",
    "(2 + COS(#))**(-2)",
    "(2 + COS(#))**TANH(#)",
    "ABS(# + .0137)",
    "MAX(#, # + .0113)",
    "MIN(#, # - .0171)",
    "(# IF # > .7319, ELSE #)",
    "(# IF # < .2137 AND # > -.4171 OR # > 1.3113, ELSE #)",
    "FLOOR(# + .0137)/4",
    "W<1 + FLOOR(2.0137 + 2*SIN(#))>",
    "(SUM FOR @=1 TO 3 (~/@))",
    "(SUM FOR @=1 TO 14 (SIN(~)/14))",
    // Two long sums that share a loop, one of them with a selection.
    "(SUM FOR @=1 TO 15 (~/(20 + @))*SUM FOR @=2 TO 16 (~/15 IF @>4, ELSE .01))",
    "(SUM FOR @=1 TO 5 (W<@>*~/3))",
    "(PROD FOR @=1 TO 2 (COS(@*~)))",
    "(MAX FOR @=1 TO 3 (SIN(~ + @)))",
    "POWER(TANH(#), 3)",
    // A decision that fusing would change. The counter is 3 in one pass.
    "(SUM FOR @=2 TO 4 (SIGN(R*@ - S)*~/3))",
];

/// A formula in some leaves, nested at most `depth` deep.
fn formula(dice: &mut Dice, leaves: &[&str], depth: usize) -> String {
    if depth == 0 || dice.one_in(6) {
        return match dice.below(8) {
            0 => "K".to_owned(),
            1 => format!("{}", (1 + dice.below(20)) as f64 / 10.0),
            _ => dice.pick(leaves).to_owned(),
        };
    }
    let counter = format!("I{depth}");
    let term = format!("{counter}/7");
    let inner = [leaves, &[term.as_str()]].concat();
    let mut text = String::from("(");
    for character in dice.pick(&SHAPES).chars() {
        match character {
            '#' => text += &format!("({})", formula(dice, leaves, depth - 1)),
            '~' => text += &format!("({})", formula(dice, &inner, depth - 1)),
            '@' => text += &counter,
            other => text.push(other),
        }
    }
    text + ")"
}

/// Formulas and their derivatives, in loops that assign and print. These run as checked code.
pub fn expressions(dice: &mut Dice) -> String {
    let function = formula(dice, &["X"], 3);
    let element = formula(dice, &["J/4", "W<J>", "W<6-J>", "W<2>", "A"], 3);
    let scalar = formula(dice, &["A", "W<J>", "W<1>"], 2);
    let condition = formula(dice, &["A", "W<J>"], 1);
    format!(
        "{PRELUDE}F(X) = {function}\nA = .4\nPRINT F(J/3), F'(J/3) FOR J=1 TO 4\n\
         FOR J=1 TO 5 DO\nW<J> = {element}\nIF {condition} > .3 THEN A = {scalar}\nPRINT A, W<J>\nEND\n"
    )
}

/// The leaves of an equation for element J of U, which has `size` elements.
fn neighbours(size: usize) -> [String; 7] {
    [
        "U<J>".to_owned(),
        format!("U<{size}+1-J>"),
        format!("U<1 + J MOD {size}>"),
        "(U<J-1> IF J>1, ELSE T)".to_owned(),
        // The subscript is another if the product is fused.
        "U<2 + SIGN(R*J - S)>".to_owned(),
        // The reference hoists nothing, so it would take too long over the Jacobian of a long sum.
        "(SUM FOR L=1 TO MIN(J, 6) (U<L>/(J + L)))".to_owned(),
        "V".to_owned(),
    ]
}

/// A system with FOR and IF clauses and sums, solved over a short range. With `is_coupled` it has a mass matrix.
fn solve(dice: &mut Dice, is_coupled: bool) -> String {
    // Loops are written out for the first sizes. The last gets repeated vectors, and passes left over.
    let size = dice.pick(&[3, 4, 7, 13, 14, 67]);
    let neighbours = neighbours(size);
    let leaves: Vec<&str> = (0..3).map(|_| neighbours[dice.below(neighbours.len())].as_str()).collect();
    let depth = if size > 20 { 1 } else { 2 };
    let left = if is_coupled {
        let coefficient = formula(dice, &leaves, 1);
        let other = dice.pick(&[&neighbours[1], &neighbours[2], &neighbours[4]]);
        format!("4*U<J>' + SIN({coefficient})*{other}'")
    } else {
        "U<J>'".to_owned()
    };
    let mut equation = |clauses: &str| format!("{left} = {} - U<J> {clauses}\n", formula(dice, &leaves, depth));
    let all = format!("FOR J=1 TO {size}");
    let choices = [
        equation(&all),
        equation("FOR J=1 TO 2") + &equation(&format!("FOR J={size} TO 3 BY -1")),
        equation(&format!("IF R*J - S > 0 {all}")) + &equation(&format!("IF R*J - S <= 0 {all}")),
    ];
    let equations = dice.pick(&choices);
    let scalar = formula(dice, &["V", "V'", "T", "U<1>", "U<3>"], 2);
    format!(
        "U := ARRAY FUNCTION <{size}>\nBEGIN SYS\n{equations}V'' = {scalar}\n\
         INITIAL U<J> = COS(J) {all}\nINITIAL V = .37, V' = -.21\nEND SYS\nSOLVE SYS FOR T=0 TO .25 BY .0625\n"
    )
}

/// A system under a built-in explicit method.
pub fn system(dice: &mut Dice) -> String {
    let method = dice.pick(&["STANDARD", "TSIT5"]);
    format!("{PRELUDE}USE {method} WITH FIXED STEP SIZE\n{}", solve(dice, false))
}

/// A system under an implicit method, which needs its Jacobian and its derivative by time.
pub fn matrices(dice: &mut Dice) -> String {
    let is_coupled = dice.one_in(2);
    format!("{PRELUDE}USE RODAS5P WITH FIXED STEP SIZE\n{}", solve(dice, is_coupled))
}

fn procedure_statement(dice: &mut Dice, depth: usize) -> String {
    let vectors = ["P", "Q", "Z<N>", "Z'<N>", "E", "H"];
    let target = dice.pick(&["P", "Q"]);
    let vector = formula(dice, &vectors, 2);
    match dice.below(if depth == 0 { 5 } else { 7 }) {
        0 => format!("{target} = SIN({vector} + P)\n"),
        1 if dice.one_in(3) => format!("{target} = DF(T<N>, {target})/9\n"),
        1 => format!("{target} = DF(T<N> + H/2, Z<N> + H*SIN({vector}))\n"),
        2 => format!("{target} = .3*P - .6*Z'<N> + Z<N> + .1*Q\n"),
        3 => format!("E = TANH({}(SIN(Q + {vector})))\n", dice.pick(&["MAX", "MIN", "SUM", "RMS"])),
        4 => format!("E = SIN({})\n", formula(dice, &["E", "N", "T<N>"], 2)),
        5 => format!("IF E > .4137 THEN {}ELSE {}", procedure_statement(dice, 0), procedure_statement(dice, 0)),
        _ => {
            let body = procedure_statement(dice, depth - 1) + &procedure_statement(dice, depth - 1);
            format!("DO {} TIMES\n{body}END\n", dice.pick(&["2", "1 + N MOD 2"]))
        }
    }
}

/// A system under a procedure of the deck's own.
pub fn procedure(dice: &mut Dice) -> String {
    let body: String = (0..4).map(|_| procedure_statement(dice, 1)).collect();
    let step = "Z<N+1> = Z<N> + H*(Z'<N> + E*SIN(P - Q))";
    let later =
        dice.pick(&["", "MULTI-STEP:\nP = SIN(P + Z<N-1>)\nZ<N+1> = Z<N> + H*(1.5*Z'<N> - .5*Z'<N-1> + P*Q)\n"]);
    format!(
        "{PRELUDE}H := STEP SIZE\nN := STEP NUMBER\nT := INDEPENDENT VARIABLE\nZ := DEPENDENT VARIABLE\n\
         DF := DERIVATIVE FUNCTION\nP, Q := ARRAYS <*>\n\
         BEGIN OWN\nP = Z<N>/2\nQ = COS(Z<N>)\nE = .5\nSINGLE-STEP:\n{body}{step}\n{later}END OWN\n\
         COMPILE OWN\nUSE OWN\n{}",
        solve(dice, false)
    )
}
