//! `flecc define` on a declaration that has a revision.

use crate::bench::*;

#[test]
fn define_adds_to_a_revision_and_changes_it_only_with_a_higher_one() {
    let mut bench = Bench::new();
    bench.run("define shop --revision 2").ok();
    bench.run("define shop more:string").ok();
    bench.run("put shop more x 1").ok();

    let unguarded = "define shop guarded:integer:replace";
    bench.run(unguarded).fails(4, r#"changing the merge policy of "guarded" needs a higher revision"#);
    bench.run(&format!("{unguarded} --revision 1")).fails(4, "revision 2 is in force");
    bench
        .feed("define shop --file -", r#"{"properties": {"n": {"key": "integer"}}}"#)
        .fails(4, "revision 2 is in force");
    bench.run("put shop guarded 1 -1").fails(4, "too low");

    bench.run(&format!("{unguarded} --revision 3")).ok();
    bench.restart();
    bench.run("put shop guarded 1 -1").ok();
}
