//! Linear systems whose structure is used: shared sums, full rows and columns, and small sparse matrices.

use crate::support::*;

/// The linearly implicit Euler method, which on a linear system is backward Euler.
const ONE_STEP: &str = "NOW := STEP NUMBER\nH := STEP SIZE\nZ := DEPENDENT VARIABLE\nLIN := LINEAR SOLVER
BEGIN M\nZ<NOW+1> = Z<NOW> + LIN(H, H*Z'<NOW>)\nEND M\nUSE M\nPRINT 17 DIGITS\n";

/// Takes two linearly implicit steps, which show any error in the Jacobian, and compares them with those of the full
/// matrix. `#` marks the terms of each sum: a factor of one that uses the equation's subscript keeps it from being shared.
#[track_caller]
fn agrees_with_the_full_matrix(items: &str) {
    let solved = |factor: &str| {
        numbers(&format!(
            "{ONE_STEP}N = 64, OFF = 0\nU, V := ARRAY FUNCTIONS <N>\nW := ARRAY <N>\nW<I> = COS(I) FOR I=1 TO N
BEGIN S\n{}\nINITIAL U<I> = 1 + SIN(I)/2 FOR I=1 TO N\nEND S
SOLVE S FOR T=0 TO .25 BY .125\nPRINT U<I>(.25) FOR I=1 TO N",
            items.replace('#', factor)
        ))
    };
    let shared = solved("1");
    let full = solved("SIGN(I)");
    assert_eq!(shared.len(), 64);
    for (shared, full) in shared.iter().zip(full) {
        assert!((shared - full).abs() < 1e-11, "{shared} is not {full} for {items}");
    }
}

#[test]
fn shared_sums_give_the_steps_of_the_full_matrix() {
    let mean = "SUM FOR J=1 TO N (#*U<J>)/N";
    let rates = [
        format!("I*({mean} - U<I>) - U<I>**3"),
        format!("SIN({mean})*U<I> - SQRT(SUM FOR J=1 TO N (#*W<J>**2*U<J>**2))"),
        format!("U<I MOD N + 1> - 2*U<I> + W<I>*{mean}"),
        format!("-SUM FOR K=1 TO N (#*(U<K> - {mean})**2)*U<I>/N"),
        format!("({mean} IF U<I> > 1, ELSE -U<I>)"),
        "SUM FOR K=1 TO 3 (SIN(I*K)*SUM FOR J=1 TO N (#*COS(J*K)*U<J>))/N".to_owned(),
        "MAX FOR J=1 TO N (#*U<J>) - U<I>*PROD FOR J=1 TO N (#*U<J>**.01)".to_owned(),
    ];
    for rate in rates {
        agrees_with_the_full_matrix(&format!("U<I>' = {rate} FOR I=1 TO N"));
    }
    agrees_with_the_full_matrix(&format!(
        "U<I>'' = -I*U<I> + ({mean})**2 - SUM FOR J=1 TO N (#*U<J>')/N FOR I=1 TO N\nINITIAL U' = 1"
    ));
    agrees_with_the_full_matrix(&format!(
        "V<I>' - U<I>' = U<I>*{mean} FOR I=1 TO N\n2*U<I>' + V<I>' = -V<I> + {mean} FOR I=1 TO N\nINITIAL V = 1"
    ));
}

#[test]
fn a_shared_sum_that_is_ruled_out_is_not_evaluated() {
    let outside = "SUM FOR J=1 TO N (#*W<J+1>*U<J>**2)";
    agrees_with_the_full_matrix(&format!("U<I>' = ({outside} IF U<I> > 9, ELSE -U<I>) FOR I=1 TO N"));
    agrees_with_the_full_matrix(
        "U<I + 8*(G-1)>' = SUM FOR J=1 TO N (#*W<G-1>*U<J>)/N FOR I=1 TO 8 IF G > 1 FOR G=1 TO 8
U<I>' = -U<I> FOR I=1 TO 8",
    );
}

/// All the unknowns stay equal, so each obeys X' = -1.5*X. The full matrix would be past the limit on written entries.
#[test]
fn a_sum_that_is_written_out_is_shared() {
    let size = 1100;
    let total = (1..=size).map(|at| format!("X{at}")).collect::<Vec<_>>().join(" + ");
    let equations: String =
        (1..=size).map(|at| format!("X{at}' = TOTAL - 1101.5*X{at}, INITIAL X{at} = 1\n")).collect();
    let deck = format!("{ONE_STEP}BEGIN S\nTOTAL = {total}\n{equations}END S\nSOLVE S FOR T=0 TO 1 BY 1\nPRINT X7(1)");
    near(&deck, &[1.0 / 2.5], 1e-11);
}

/// The full matrices of these would be past the limit on entries.
#[test]
fn large_systems_with_sums_stay_sparse() {
    let deck = "N = 40000\nU := ARRAY FUNCTION <N>\nUSE RODAS5P\nBEGIN S\nMEAN = SUM FOR J=1 TO N (U<J>)/N
U<I>' = 1E4*(MEAN - U<I>) - MEAN**2 FOR I=1 TO N\nINITIAL U<I> = 1 + (-1)**I/1E6 FOR I=1 TO N\nEND S
SOLVE S FOR T=0 TO 1 BY 1\nPRINT U<1>(1)";
    near(deck, &[0.5], 1e-4);
    let deck = format!(
        "{ONE_STEP}N = 20000\nU := ARRAY FUNCTION <3,N>\nROW := ARRAY FUNCTION <3>\nBEGIN S
ROW<G> = SUM FOR J=1 TO N (U<G,J>)/N FOR G=1 TO 3\nU<G,I>' = -G*ROW<G> FOR I=1 TO N FOR G=1 TO 3
Q' = SUM FOR G=1 TO 3 (ROW<G>)\nINITIAL U=1, Q=0\nEND S\nSOLVE S FOR T=0 TO 1 BY 1\nPRINT U<1,5>(1), U<3,N>(1), Q(1)"
    );
    near(&deck, &[0.5, 0.25, 13.0 / 12.0], 1e-10);
}

/// Without the sum, the first row of I - J is zero.
#[test]
fn a_matrix_that_is_singular_without_its_sum_is_solved() {
    let deck = format!(
        "{ONE_STEP}N = 100\nU := ARRAY FUNCTION <N>
SOLVE U<I>' = (U<I> IF I=1, ELSE 0) - SUM FOR J=1 TO N (U<J>) FOR I=1 TO N, INITIAL U=1 FOR T=0 TO 1 BY 1
PRINT U<1>(1), U<2>(1)"
    );
    near(&deck, &[1.0, 0.0], 1e-12);
}

/// A hub that trades with 19 others. Backward Euler gives (1 + 19)*A - 19*B = 1 and 2*B - A = 0.
#[test]
fn a_small_sparse_system_is_solved() {
    let deck = format!(
        "{ONE_STEP}B := ARRAY FUNCTION <19>\nBEGIN S\nA' = SUM FOR J=1 TO 19 (B<J> - A)\nB<I>' = A - B<I> FOR I=1 TO 19
INITIAL A=1, B=0\nEND S\nSOLVE S FOR T=0 TO 1 BY 1\nPRINT A(1), B<7>(1)"
    );
    near(&deck, &[2.0 / 21.0, 1.0 / 21.0], 1e-14);
}
