//! Reactions as items. Expected values are closed forms.

use crate::support::*;

#[test]
fn mass_action_counts_each_molecule() {
    for reaction in ["2*A -> D AT .5", "A + A → D AT .5", "N*A -> N/2*D AT .5", "2*A + C -> D + C AT 1/6"] {
        near(
            &format!("N = 2, C = 3\nSOLVE {reaction}, INITIAL A=1, D=0 FOR T=0 TO 3\nPRINT A(3), D(3)"),
            &[0.25, 0.375],
            1e-6,
        );
    }
    prints("SOLVE A + E -> E AT .3, INITIAL A=1, E=3 FOR T=0 TO 1\nPRINT E(1) = 3", "TRUE");
}

#[test]
fn both_directions_and_whole_laws() {
    let expected = (1.0 + 2.0 * (-3.0_f64).exp()) / 3.0;
    for rates in ["2 AND 1", "RATE AND 1", "RATE*1 AND RATE B", "RATE 2*A - B", "RATE (2*A) AND 1 IF T > -1 AND T < 9"]
    {
        near(
            &format!("RATE = 2\nSOLVE A <-> B AT {rates}, INITIAL A=1, B=0 FOR T=0 TO 1\nPRINT A(1)"),
            &[expected],
            1e-6,
        );
    }
    near("SOLVE 0 -> X AT 1 IF T < 1, ELSE 3, INITIAL X=0 FOR T=0 TO 2\nPRINT X(2)", &[4.0], 1e-9);
    near("RATE = 2, AT = 1\nSOLVE AT -> X AT RATE, INITIAL X=0 FOR T=0 TO 2\nPRINT X(2)", &[4.0], 1e-9);
}

#[test]
fn reactions_mix_with_other_items() {
    let deck = "BEGIN RIVER\n  DO -> 0 AT 1\n  0 -> DO AT\n 0\n  AREA' = DO\n  WHEN T >= 1 THEN DO = DO + 1\n  \
        INITIAL DO=1, AREA=0\nEND RIVER\nSOLVE RIVER FOR T=0 TO 2\nPRINT AREA(2) + DO(2)";
    near(deck, &[2.0], 1e-6);
    near("FIND STEADY STATE OF A <-> B AT 3 AND 1, INITIAL A=4, B=0\nPRINT A, B", &[1.0, 3.0], 1e-9);
    near("SOLVE A -> 0 AT 1, BOUNDARY A(1)=1 FOR T=0 TO 1\nPRINT LN(A(0))", &[1.0], 1e-6);
    near(
        "S: A -> B AT 1, INITIAL A=1\nB = 0\nSOLVE S FOR T=0 TO 1\nSOLVE S, INITIAL B=1 FOR T=0 TO 1\nPRINT A(1) + B(1)",
        &[2.0],
        1e-6,
    );
}

#[test]
fn clauses_reach_each_element() {
    let chain =
        "X := ARRAY FUNCTION <3000>\nSOLVE X<I> -> X<I+1> AT 1 FOR I=1 TO 2999, INITIAL X=0, X<1>=1 FOR T=0 TO 2";
    near(&format!("{chain}\nPRINT X<3>(2)*EXP(2)"), &[2.0], 1e-5);
    // Smoluchowski's coagulation with a constant kernel: X<K> = T**(K-1)/(1 + T)**(K+1).
    let clusters = "X := ARRAY FUNCTION <40>\nBEGIN S\nFOR I=1 TO 39 DO\nX<I> + X<J> -> X<I+J> AT 1 FOR J=1 TO 40-I\nEND\n\
        INITIAL X=0, X<1>=1\nEND S\nSOLVE S FOR T=0 TO 1\nPRINT X<1>(1), X<3>(1)";
    near(clusters, &[0.25, 0.0625], 1e-6);
    let listed = "X := ARRAY FUNCTION <2,4>\nP = [3, 1]\nSOLVE X<1,P<I>> -> X<2,2*I> + Y AT I FOR I=1 TO 2, \
        INITIAL X=1, Y=0 FOR T=0 TO 1\nPRINT LN(X<1,1>(1)), LN(2 - X<2,2>(1)), X<2,3>(1), Y(1) + EXP(-1) + EXP(-2)";
    near(listed, &[-2.0, -1.0, 1.0, 2.0], 1e-6);
}

#[test]
fn mistakes_are_named() {
    for (system, piece) in [
        ("A -> B AT 1, INITIAL A=1", "species B has no initial value"),
        ("A -> 0, INITIAL A=1", "no rate"),
        ("A <-> 0 AT 1, INITIAL A=1", "two rates"),
        ("A -> 0 AT 1 AND 2, INITIAL A=1", "one way"),
        ("A*2 -> 0 AT 1, INITIAL A=1", "not a species"),
        ("A -> 0 AT 1, A' = 1, INITIAL A=1", "equation of its own"),
        ("X<I> -> X<I+1> AT 1 FOR I=1 TO 3, INITIAL X=1", "subscript"),
    ] {
        fails(&format!("X := ARRAY FUNCTION <3>\nSOLVE {system} FOR T=0 TO 1"), piece);
    }
    fails("A -> B AT 1", "must be part of a system");
}
