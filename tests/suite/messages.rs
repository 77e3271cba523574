//! Each deck in `tests/failing` must fail, with the message in its snapshot.

use crate::support::*;

#[test]
fn failing_decks_say_what_to_do() {
    for path in files_in("tests/failing") {
        let name = path.file_name().unwrap().to_str().unwrap();
        let ran = Folder::with(&[(name, &std::fs::read_to_string(&path).unwrap())]).run(name, "");
        ran.fails(&format!("--> {name}:"));
        insta::with_settings!({ snapshot_path => "../failing/messages", prepend_module_to_snapshot => false, omit_expression => true }, {
            insta::assert_snapshot!(path.file_stem().unwrap().to_str().unwrap(), ran.err);
        });
    }
}
