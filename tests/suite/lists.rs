//! Ranges that are lists, and FOR ALL through the rows of tables.

use crate::support::*;

#[test]
fn a_list_is_a_range_anywhere() {
    prints("A = [3, 1, 2]\nFOR X IN A DO\n A<2> = 9\n PRINT X\nEND\nPRINT K FOR K IN A IF 1 < 2", "3 1 2 3 9 2");
    prints("IN = [2, 4]\nPRINT SUM FOR K IN IN (K*K), FIRST K IN IN SUCH THAT (K > 3), [2*K FOR K IN IN]", "20 4 4 8");
    near("FOR K IN [1, 3] DO\nSOLVE Y'=K, INITIAL Y=0 FOR T=0 TO 1\nPRINT Y(1)\nEND", &[1.0, 3.0], 1e-9);
    let system =
        "U, R := ARRAY FUNCTION <3>\nSOLVE U<I>' = R<I> FOR I IN [3, 1], U<2>' = 0, R<I> = I FOR I IN [2, 3, 1],
        WHEN T > D THEN U<2> = U<2> + D FOR D IN [.25, .5], INITIAL U = 0 FOR T=0 TO 1\nPRINT U(1)";
    near(system, &[1.0, 0.75, 3.0], 1e-9);
    fails("PRINT T FOR T=0, .25, 1", "FOR T IN [0, .25, 1]");
    fails("PRINT T FOR T IN 3", "IN takes an array");
}

#[test]
fn a_solve_saves_the_points_of_a_list() {
    let solve = "SOLVE Y'=-Y, INITIAL Y=1 FOR T IN [1, 1.1, 1.1, 4]\nPRINT T, Y(T) FOR ALL T";
    for method in ["ACCURATE", "CLASSIC", "AUTOMATIC", "RODAS5P", "BDF", "TAYLOR"] {
        near(&format!("USE {method}\n{solve}"), &[1.0, 1.0, 1.1, (-0.1_f64).exp(), 4.0, (-3.0_f64).exp()], 1e-3);
    }
    fails(&format!("USE RK4\n{solve}"), "uneven points need a method that steps freely");
    fails("SOLVE Y'=-Y, INITIAL Y=1 FOR T IN [0, 2, 1]", "1 follows 2");
    near("SOLVE Y''=2, BOUNDARY Y(0)=0, Y(3)=9 FOR X IN [0, .5, 3]\nPRINT Y(X) FOR ALL X", &[0.0, 0.25, 9.0], 1e-6);
}

#[test]
fn generators_go_through_the_rows_of_tables() {
    let deck = "SOLVE Y'=2*T, INITIAL Y=0 FOR T=0 TO 3 BY 1
PRINT SUM FOR ALL T (Y(T)), MAX FOR ALL T (Y'(T)), INTEGRAL FOR ALL T (Y(T)), FIRST T SUCH THAT (Y(T) > 3)";
    near(deck, &[14.0, 6.0, 9.0, 2.0], 1e-6);
}

#[test]
fn measured_rows_lead_and_each_counts() {
    let folder = Folder::with(&[("d.csv", "t,a,b\n.5,1,NA\n.5,2,7\n1.5,3,8\n")]);
    let start = "READ A, B FROM \"d.csv\"\nSOLVE Y'=2*T, INITIAL Y=0 FOR T=0 TO 2 BY 1\n";
    folder.run("-", &format!("{start}PRINT ROUND(4*Y(T)), A(T) FOR ALL T")).prints("1 1 1 2 9 3");
    folder.run("-", &format!("{start}PRINT SUM FOR ALL T (A(T)*B(T))")).prints("38");
    folder.run("-", &format!("{start}PRINT SUM FOR ALL T (Y(2*T) - A(T))")).fails("outside its table");
}
