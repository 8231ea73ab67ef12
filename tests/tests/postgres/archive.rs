//! Backups and restores by a node that does not own the component.

use flecc::{Commit, ErrorKind, Mode};
use flecc_directory::backup::Existing;
use flecc_tests::{Database, Postgres, Site, StoreKind, eventually, wait_for};

use crate::support::*;

/// The owner comes first. The shop has 1 of item 1.
fn two_nodes() -> (Database, [Site; 2]) {
    let database = Postgres::shared().database();
    let nodes = [node(&database.url()), node(&database.url())];
    stock(view(&nodes[0])).insert(1, 1).unwrap();
    (database, nodes)
}

fn back_up(site: &Site) -> Vec<u8> {
    let mut file = Vec::new();
    site.directory.back_up(&mut file).unwrap();
    file
}

/// What the node that owns the shop has, once one does.
fn stored(nodes: &[Site]) -> Vec<(i64, i64)> {
    let owner = wait_for("the shop is served", || nodes.iter().find(|node| node.directory.conflicts(SHOP).is_ok()));
    stock(view(owner)).snapshot().unwrap().into_iter().collect()
}

#[test]
fn a_backup_has_the_changes_that_are_deferred_at_another_node() {
    let (_, [owner, other]) = two_nodes();
    let (holder, copy) = (stock(view(&owner).commit(Commit::Deferred)), Site::start_on(StoreKind::Folder, |_| {}));
    for count in [2, 3] {
        holder.insert(2, count).unwrap();
        assert_eq!(holder.status().unwrap().pending, 1);
        copy.directory.restore(&back_up(&other)[..], Existing::Overwrite).unwrap();
        assert_eq!(stored(std::slice::from_ref(&copy)), [(1, 1), (2, count)]);
    }
}

#[test]
fn a_restore_recalls_the_grants_of_another_node_and_leaves_no_old_row() {
    let (database, nodes) = two_nodes();
    let file = back_up(&nodes[1]);
    let holder = stock(view(&nodes[0]).commit(Commit::Deferred));
    holder.insert(1, 2).unwrap();
    holder.insert(7, 7).unwrap();
    fails(nodes[1].directory.restore(&file[..], Existing::Refuse), ErrorKind::Conflict, SHOP);
    assert!(holder.status().unwrap().pending > 0, "a restore that is refused disturbs nobody");

    nodes[1].directory.restore(&file[..], Existing::Overwrite).unwrap();
    assert_eq!(holder.status().unwrap().pending, 0, "its grant was recalled");
    assert_eq!(stored(&nodes), [(1, 1)]);
    for table in ["items", "deletions", "pushes", "pushers", "roster"] {
        let strays =
            format!("SELECT count(*) FROM flecc.{table} WHERE shelf NOT IN (SELECT shelf FROM flecc.components)");
        assert_eq!(database.sql(&strays), "0", "{table}");
    }
}

#[test]
fn a_restore_that_fails_early_or_late_changes_nothing_and_holds_nothing() {
    let (database, nodes) = two_nodes();
    let file = back_up(&nodes[1]);
    stock(view(&nodes[0])).insert(1, 2).unwrap();
    let row = || database.sql("SELECT epoch, held_by FROM flecc.components");
    let (before, damaged) = (row(), String::from_utf8(file.clone()).unwrap().replace(r#""value":1"#, r#""value":9"#));
    fails(nodes[1].directory.restore(damaged.as_bytes(), Existing::Overwrite), ErrorKind::InvalidInput, "checksum");
    assert_eq!(row(), before, "the owner was not disturbed");

    // This fails the last statement, after the owner has handed the component over.
    database.sql("ALTER TABLE flecc.components ADD CONSTRAINT no_restore CHECK (restored_at = 0)");
    fails(nodes[1].directory.restore(&file[..], Existing::Overwrite), ErrorKind::Storage, "no_restore");
    eventually("the hold ends", || row().ends_with('|'));
    assert_ne!(row(), before);
    assert_eq!(stored(&nodes), [(1, 2)]);
    assert_eq!(database.sql("SELECT count(*) FROM flecc.items"), "1");
}

#[test]
fn a_dump_of_the_schema_serves_as_a_backup_too() {
    let (database, nodes) = two_nodes();
    nodes.iter().for_each(|node| node.directory.shutdown());
    let dump = Postgres::tool("pg_dump").args(["--schema=flecc", &database.url()]).output().unwrap();
    assert!(dump.status.success(), "{dump:?}");
    let copy = Postgres::shared().database();
    copy.sql(str::from_utf8(&dump.stdout).unwrap());
    let site = node(&copy.url());
    wait_for("the shop is served", || site.directory.conflicts(SHOP).ok());
    assert_eq!(stock(view(&site).mode(Mode::Weak)).call("add", 1, 1), Ok(2));
}
