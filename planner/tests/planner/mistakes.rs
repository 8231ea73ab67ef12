//! Plans that are wrong, or whose deployment could not work.

use crate::try_run;

const GOOD: &str = "repetitions = 2
[data]
keys = 10
[relays.site]
round_trip = '100ms'
[clients.app]
upstream = 'site'
round_trip = '1ms'
[clients.app.workload]
sections = 5
";

/// Puts `lines` in the place of one line of a good plan, or after it if they start with `+`.
#[track_caller]
fn assert_refused(number: usize, lines: &str, line: usize, cause: &str) {
    let mut text: Vec<_> = GOOD.lines().map(String::from).collect();
    text[number - 1] = lines.strip_prefix('+').map_or(lines.into(), |more| format!("{}\n{more}", text[number - 1]));
    let error = try_run(&text.join("\n")).expect_err(lines);
    assert!(error.line() == Some(line) && error.to_string().contains(cause), "{lines}: {error}");
}

#[test]
fn the_plan_that_these_tests_spoil_is_good() {
    assert_eq!(try_run(GOOD).unwrap().points.len(), 1);
}

#[test]
fn a_misspelt_or_malformed_setting_is_refused_with_its_line() {
    assert_refused(1, "repetitons = 2", 1, "unknown field `repetitons`");
    assert_refused(5, "+capacty = 3", 6, "unknown field `capacty`, expected one of");
    assert_refused(5, "round_trip = 100", 5, "with its unit");
    assert_refused(5, "round_trip = '100'", 5, "with its unit");
    assert_refused(5, "round_trip = '9999999years'", 5, "at most a day");
    assert_refused(5, "", 4, "missing field `round_trip`");
    assert_refused(8, "+mode = 'eventual'", 9, "expected `strong` or `weak`");
    assert_refused(8, "+capacity = -1", 9, "-1");
    assert_refused(3, "keys = ", 3, "");
}

#[test]
fn an_impossible_setting_is_refused_with_its_line() {
    assert_refused(1, "repetitions = 0", 1, "repetitions: must be from 1 to");
    assert_refused(3, "keys = 0", 3, "data.keys: must be from 1 to");
    assert_refused(3, "+value_bytes = 5_000_000", 4, "data.value_bytes: must be");
    assert_refused(3, "+link_reach = 2", 4, "only with `links`");
    assert_refused(3, "+links_file = 'nowhere.txt'", 4, "nowhere.txt");
    assert_refused(1, "+root.lease = '1ms'", 2, "root.lease: must be from 10ms");
    assert_refused(5, "+upstream = 'site'", 6, "in a circle");
    assert_refused(5, "+prefetch.depth = 2", 6, "no links to follow");
    assert_refused(7, "upstream = 'sight'", 7, "no relay `sight`: choose from root, site");
    assert_refused(4, "[relays.root]", 4, "`root` is taken");
    assert_refused(8, "+last_key = 10", 9, "must be from 0 to 9, not 10");
    assert_refused(8, "+max_pending = 0", 9, "must be from 1");
    assert_refused(8, "+count = 1_000_000\nviews = 1_000_000", 6, "views, and the limit is");
    assert_refused(8, "+triggers.push = 'pendng > 1'", 9, "its variables are t, pending, unseen");
}

#[test]
fn an_impossible_workload_is_refused_with_its_line() {
    assert_refused(10, "+writes = 50", 11, "must be from 0.0 to 1.0, not 50.0");
    assert_refused(10, "+writes = nan", 11, "not NaN");
    assert_refused(10, "+exponent = 1.2", 11, "only with pattern = \"zipf\"");
    assert_refused(10, "", 9, "never end");
    assert_refused(10, "pattern = 'recorded'", 10, "either a `sequence` or a `file`");
    assert_refused(10, "pattern = 'recorded'\nsequence = '''r1\nw10'''", 11, "its line 2 has `w10`");
    assert_refused(10, "pattern = 'recorded'\nsequence = 'é1'", 11, "names no key from 0 to 9");
    assert_refused(10, "pattern = 'recorded'\nsequence = '# nothing'", 11, "empty");
    assert_refused(10, "pattern = 'recorded'\nsequence = 'r1'\nwarm_up = 1", 12, "the whole sequence");
}

#[test]
fn a_bad_sweep_is_refused_with_the_line_of_its_setting_or_value() {
    let sweep = |setting: &str, values: &str| format!("+[sweep]\nsetting = '{setting}'\nvalues = [{values}]");
    assert_refused(10, &sweep("relays.site.capacty", "1"), 12, "unknown field `capacty`");
    assert_refused(10, &sweep("relays.sight.capacity", "1"), 12, "no relays named `sight`");
    assert_refused(10, &sweep("data.keys.more", "1"), 12, "no setting `data.keys.more`");
    assert_refused(10, &sweep("sweep.values", "1"), 12, "cannot be swept");
    assert_refused(10, &sweep("data.keys", ""), 13, "at least one");
    assert_refused(10, &sweep("data.keys", "1,\n0"), 14, "not 0 (with data.keys = 0)");
    assert_refused(10, &sweep("data.keys", "1,\n'many'"), 14, "many");
}

#[test]
fn a_link_too_slow_for_its_lease_ends_the_run_and_is_named() {
    assert_refused(5, "round_trip = '3s'", 5, "3s is long for the lease on that link, which is 5s");
    assert_refused(5, "round_trip = '1h'", 6, "a view cannot open");
    assert_refused(8, "round_trip = '2400ms'", 8, "which is 2.5s");
    let endless = GOOD.replace("100ms", "3s").replace("sections = 5", "sections = 1_000_000_000");
    assert!(try_run(&endless).unwrap_err().to_string().contains("100 sections in a row have failed"));
}
