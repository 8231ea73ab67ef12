//! What a declaration does to the one in force.

use flecc_protocol::Declarer::{Application, SettingsFile};
use flecc_protocol::{ComponentSpec, ErrorKind, KeyType, Limits, MergePolicy, StaticConflict};

fn bare() -> ComponentSpec {
    ComponentSpec::new().property("seats", KeyType::Integer)
}

fn with_merge(spec: ComponentSpec, merge: MergePolicy) -> ComponentSpec {
    spec.property_with_merge("seats", KeyType::Integer, merge)
}

fn script(text: &str) -> MergePolicy {
    MergePolicy::Script(text.into())
}

/// A declaration, one that adds a part to it, and the part's name.
fn additions() -> Vec<(ComponentSpec, ComponentSpec, &'static str)> {
    let sell = || bare().operation("sell", "item -= 1");
    vec![
        (bare(), with_merge(bare(), script("guard")), r#"merge policy of "seats""#),
        (bare(), sell(), r#"operation "sell""#),
        (sell(), bare().operation_with_guard("sell", "item > 0", "item -= 1"), r#"guard of "sell""#),
        (bare(), bare().link("seats", "next", "seats"), r#"link in field "next""#),
        (bare(), bare().static_conflict("a", "b", StaticConflict::Always), r#"entry for "a" and "b""#),
    ]
}

/// A declaration, one that alters or weakens a part of it, and the part's name.
fn alterations() -> Vec<(ComponentSpec, ComponentSpec, &'static str)> {
    let merged = |merge| with_merge(bare(), merge);
    let guarded = |guard, effect| bare().operation_with_guard("sell", guard, effect);
    let entry = |entry| bare().static_conflict("a", "b", entry);
    vec![
        (merged(script("newer")), merged(script("older")), "merge policy"),
        (merged(script("guard")), merged(MergePolicy::Replace), "merge policy"),
        (bare(), merged(MergePolicy::Replace), "merge policy"),
        (bare(), merged(MergePolicy::Fields), "merge policy"),
        (merged(MergePolicy::Fields), bare(), "merge policy"),
        (merged(MergePolicy::Fields), merged(script("older")), "merge policy"),
        (guarded("newer", "1"), guarded("older", "1"), "guard"),
        (guarded("true", "newer"), guarded("true", "older"), "operation"),
        (entry(StaticConflict::Always), entry(StaticConflict::Never), "static map"),
        (entry(StaticConflict::Never), entry(StaticConflict::Always), "static map"),
        (bare(), entry(StaticConflict::Never), "static map"),
    ]
}

/// Every pair of a declaration and one that removes, alters or weakens a part of it.
fn losses() -> impl Iterator<Item = (ComponentSpec, ComponentSpec, &'static str)> {
    additions().into_iter().map(|(less, more, part)| (more, less, part)).chain(alterations())
}

#[test]
fn a_file_adds_without_a_higher_revision() {
    for (less, more, _) in additions() {
        for revision in [0, 3] {
            let file = more.clone().revision(revision);
            let update = file.update(&less.clone().revision(revision), SettingsFile).unwrap();
            assert_eq!((update.spec, update.warning), (file, None));
        }
    }
}

#[test]
fn a_file_takes_nothing_away_without_a_higher_revision_and_says_what_it_left() {
    for (current, file, part) in losses() {
        for revision in [0, 3] {
            let (current, file) = (current.clone().revision(revision), file.clone().revision(revision));
            let update = file.property("gates", KeyType::String).update(&current, SettingsFile).unwrap();
            assert_eq!(update.spec, current.property("gates", KeyType::String));
            let warning = update.warning.unwrap();
            assert!(warning.contains(part) && warning.contains(&format!("revision = {}", revision + 1)), "{warning}");
        }
    }
}

#[test]
fn a_higher_revision_replaces_and_a_lower_one_or_none_changes_nothing() {
    for (one, other, _) in losses().chain(additions()) {
        for (declarer, lower) in [(Application, 0), (Application, 1), (SettingsFile, 0), (SettingsFile, 1)] {
            let (older, newer) = (one.clone().revision(lower), other.clone().revision(2));
            assert_eq!(newer.update(&older, declarer).unwrap().spec, newer);
            assert_eq!(older.update(&newer, declarer).unwrap().spec, newer);
        }
    }
}

#[test]
fn an_application_may_add_to_its_revision_but_not_alter_it() {
    for (less, more, _) in additions() {
        let (less, more) = (less.revision(1), more.revision(1));
        assert_eq!(more.update(&less, Application).unwrap().spec, more);
        assert_eq!(less.update(&more, Application).unwrap().spec, more);
    }
    for (current, altered, part) in alterations() {
        let error = altered.revision(1).update(&current.revision(1), Application).unwrap_err();
        assert!(error.kind() == ErrorKind::Rejected && error.to_string().contains(part), "{error}");
    }
}

#[test]
fn without_revisions_an_application_replaces() {
    for (current, spec, _) in losses() {
        assert_eq!(spec.update(&current, Application).unwrap().spec, spec);
    }
}

#[test]
fn a_file_keeps_the_properties_that_it_lacks_and_cannot_change_a_key_type() {
    let current = bare().property_with_merge("gates", KeyType::String, script("guard"));
    for revision in [0, 1] {
        let update = bare().revision(revision).update(&current, SettingsFile).unwrap();
        assert_eq!((update.spec, update.warning), (current.clone().revision(revision), None));
        let retyped = ComponentSpec::new().property("seats", KeyType::String).revision(revision);
        let error = retyped.update(&current, SettingsFile).unwrap().spec.check(Some(&current), &Limits::default());
        assert!(error.unwrap_err().to_string().contains("cannot change"));
    }
}

#[test]
fn a_revision_fits_every_json_reader() {
    assert_eq!(bare().revision((1 << 53) - 1).check(None, &Limits::default()), Ok(()));
    let error = bare().revision(1 << 53).check(None, &Limits::default()).unwrap_err();
    assert!(error.to_string().contains("must be at most 9007199254740991"), "{error}");
}
