mod damage;

use super::{record, *};
use crate::{
    control::supervisor::Checkpoint,
    planning::{Knowledge, LearnSettings},
    testing::{self, START_S, mangle, rounds},
};
use std::{fs, path::Path};

fn rows(days: usize) -> Vec<Row> {
    testing::weather(&testing::plant(), 1, days).iter().map(|sample| Row::imported(sample, 900)).collect()
}

fn checkpoint(newest_measured_s: i64) -> Checkpoint {
    Checkpoint { newest_measured_s, ..Checkpoint::default() }
}

fn all_rows(store: &Store) -> Vec<Row> {
    store.rows(0, usize::MAX).unwrap()
}

#[test]
fn importing_twice_changes_nothing_and_never_replaces_a_measurement() {
    let folder = tempfile::tempdir().unwrap();
    let (store, imported) = (open(folder.path()).unwrap(), rows(2));
    let measured = Row { load_kw: 1.0, operation: Some([2.0; 6].into()), ..imported[5] };
    store.merge(&[measured], Merge::Replace).unwrap();
    assert_eq!(store.import(&imported, Merge::Replace).unwrap(), Merged { added: 191, kept: 1, ..Merged::default() });
    assert_eq!(
        store.import(&imported, Merge::Replace).unwrap(),
        Merged { unchanged: 191, kept: 1, ..Merged::default() }
    );
    let hourly = Row { length_s: 3600, load_kw: 9.0, ..imported[0] };
    assert_eq!(store.import(&[hourly], Merge::KeepExisting).unwrap().kept, 1);
    assert_eq!(store.import(&[hourly], Merge::Replace).unwrap().replaced, 1);
    let stored = samples(&store.rows(0, usize::MAX).unwrap(), &testing::plant());
    assert_eq!((stored.len(), stored[3].load_kw, stored[5].load_kw), (192, 9.0, 1.0));
}

#[test]
fn a_full_battery_marks_its_rows_as_curtailed_unless_the_renewables_reported_the_rest() {
    let is_curtailed = |solar_kw: f32, battery_kwh: f32| {
        let operation = Some([0.0, 0.0, 0.0, 0.0, battery_kwh, 0.0].into());
        let row = |index: usize| Row { load_kw: 20.0, solar_kw, wind_kw: 0.0, operation, ..rows(1)[index] };
        samples(&[row(0), row(1)], &testing::plant())[1].is_curtailed
    };
    assert!(is_curtailed(20.0, 160.0));
    assert!(!is_curtailed(20.0, 100.0) && !is_curtailed(70.0, 160.0) && !is_curtailed(5.0, 159.0));
}

#[test]
fn retention_is_bounded_and_a_wrong_date_purges_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let store = open(folder.path()).unwrap();
    let row = |start_s| Row { start_s, ..rows(1)[0] };
    store.import(&rows(2), Merge::Replace).unwrap();
    assert_eq!(store.import(&[rows(2), vec![row(4_000_000_000)]].concat(), Merge::Replace).unwrap().expired, 0);
    let template = row(0);
    let years: Vec<Row> = (0..history::MOST_RECORDS as i64)
        .map(|n| Row { start_s: START_S + 86_400 * 3 + 21_600 * n, ..template })
        .collect();
    assert_eq!(store.import(&years, Merge::Replace).unwrap().expired, 192 + 1);
    assert_eq!(store.rows(0, usize::MAX).unwrap().len(), history::MOST_RECORDS);
}

#[test]
fn mangled_records_never_panic_even_with_a_good_checksum() {
    let mut rng = fastrand::Rng::with_seed(1);
    let plant = testing::plant();
    let knowledge = Knowledge::learn(
        &plant,
        &testing::weather(&plant, 1, 8),
        &LearnSettings { with_values: true, ..LearnSettings::default() },
    );
    let cut: Vec<Row> = rows(1)[..8].iter().map(|&row| Row { grid_available: Some(0.5), ..row }).collect();
    let history = record::unseal(&packing::encode_rows(&cut).unwrap()).unwrap().to_vec();
    let plan = postcard::to_stdvec(&knowledge).unwrap();
    let saved = serde_json::to_vec(&checkpoint(7)).unwrap();
    let mut accepted = 0;
    for round in 0..rounds(3000) {
        let sealed = record::seal(&history);
        let torn = mangle(&mut rng, &sealed);
        assert!(record::unseal(&torn).is_err() || torn == sealed);
        if let Ok(rows) = packing::decode_rows(&record::seal(&mangle(&mut rng, &history))) {
            accepted += samples(&rows.into_iter().filter(Row::is_sound).collect::<Vec<_>>(), &plant).len().min(1);
        }
        accepted += usize::from(record::from_json::<Checkpoint>(&record::seal(&mangle(&mut rng, &saved))).is_ok());
        if round % 10 == 0 {
            let head = mangle(&mut rng, &plan[..400]);
            if let Some(knowledge) =
                record::from_packed(&record::seal(&[&head, &plan[400..]].concat())).ok().filter(Knowledge::is_whole)
            {
                knowledge.battery.inspect(|values| _ = values.worth_at(START_S, 10.0, |_| 20.0));
            }
        }
    }
    assert!(accepted > 300, "{accepted}");
}

/// Every release must open these stores, whole. They were written by the daemon, and are never regenerated.
fn unpack_fixture(name: &str, folder: &Path) -> Vec<Row> {
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(name);
    assert!(std::process::Command::new("tar").arg("-xzf").arg(fixture).current_dir(folder).status().unwrap().success());
    archive::read(&folder.join("export.csv"), &Default::default()).unwrap()
}

struct Opened {
    store: Store,
    checkpoint: Option<Checkpoint>,
}

/// Twice, since the first opening may change its format.
fn open_fixture(name: &str, folder: &Path) -> Opened {
    let exported = unpack_fixture(name, folder);
    drop(open(folder).unwrap());
    let store = open(folder).unwrap();
    assert_eq!((Damage::on_record(folder), all_rows(&store)), (None, exported));
    Opened { store, checkpoint: stored(folder).unwrap().checkpoint }
}

#[test]
fn the_fixture_with_imports_and_costs_opens_whole() {
    let folder = tempfile::tempdir().unwrap();
    let store = open_fixture("store-v1-imports.tar.gz", folder.path()).store;
    let stored: Vec<StoredImport> = serde_json::from_value(store.run(&Errand::ListImports).unwrap()).unwrap();
    let listed: Vec<_> = stored.iter().map(|own| (own.number, own.import.source.as_str(), own.rows)).collect();
    assert_eq!(listed, [(1, "a.csv", 192), (2, "b.csv", 96)]);
    assert_eq!(store.entries(0).unwrap().iter().filter(|entry| entry.was_in_shadow).count(), 6);
}

#[test]
fn the_fixture_with_findings_and_a_hold_opens_whole() {
    let folder = tempfile::tempdir().unwrap();
    let checkpoint = open_fixture("store-v1-findings.tar.gz", folder.path()).checkpoint.unwrap();
    let config = testing::config(include_str!("../../../config/islet.toml")).unwrap();
    let findings = checkpoint.survey.findings(&config.plant, &config.supervisor);
    let figures: Vec<_> = findings.iter().map(|found| (found.key(), found.figure(&config.plant).round())).collect();
    assert_eq!(figures, [("capacity_kwh", 143.0), ("taper_from_percent", 78.0), ("power_kw", 32.0)]);
    assert!(checkpoint.units["diesel"].custody.is_held);
}

#[test]
fn the_fixture_with_a_hold_under_an_override_opens_whole() {
    let folder = tempfile::tempdir().unwrap();
    let checkpoint = open_fixture("store-v1-hold.tar.gz", folder.path()).checkpoint.unwrap();
    assert!(checkpoint.units["diesel"].custody.is_held && checkpoint.overrides["diesel"].is_some());
}

#[test]
fn the_format_2_fixture_and_its_backup_open_whole() {
    let (folder, restored) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let Opened { store, checkpoint } = open_fixture("store-v2.tar.gz", folder.path());
    let (checkpoint, holds) = (checkpoint.unwrap(), stored(folder.path()).unwrap().holds.unwrap());
    assert!(
        checkpoint.units["diesel"].custody.is_held && holds.modules["diesel"].is_held && holds.latches["gas detector"]
    );
    assert!(checkpoint.people.engines["diesel"].hours() >= 1234.0 && checkpoint.people.orders.len() == 3);
    let outbox = crate::messaging::Outbox(List::OUTBOX.read(folder.path()).unwrap());
    assert!(outbox.next_for("webhook", true).unwrap().title.contains("gas detector"));

    let backup = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/backup-v1.zip");
    crate::backup::restore(&backup, &restored.path().join("islet.toml"), false).unwrap();
    let state_dir = restored.path().join("state");
    let again = open(&state_dir).unwrap();
    assert_eq!((all_rows(&again), again.entries(0).unwrap()), (all_rows(&store), store.entries(0).unwrap()));
    assert_eq!(stored(&state_dir).unwrap().checkpoint.unwrap().totals, checkpoint.totals);
    assert_eq!(List::PHONES.read::<serde_json::Value>(&state_dir).unwrap()[0]["name"], "Kitchen");
}

/// Every field has a default, so one that was renamed would be dropped without a word.
#[test]
fn every_value_in_a_released_checkpoint_is_still_read() {
    use serde_json::Value;
    fn lost(stored: &Value, read: &Value, path: String) -> Vec<String> {
        match stored {
            Value::Object(all) => {
                all.iter().flat_map(|(key, own)| lost(own, &read[key], format!("{path}.{key}"))).collect()
            }
            Value::Array(all) => {
                (0..all.len()).flat_map(|at| lost(&all[at], &read[at], format!("{path}.{at}"))).collect()
            }
            _ if stored == read => Vec::new(),
            _ => vec![path],
        }
    }
    for name in ["store-v1-findings.tar.gz", "store-v1-stores.tar.gz", "store-v1-hold.tar.gz", "store-v2.tar.gz"] {
        let folder = tempfile::tempdir().unwrap();
        let read = serde_json::to_value(open_fixture(name, folder.path()).checkpoint).unwrap();
        let untouched = tempfile::tempdir().unwrap();
        unpack_fixture(name, untouched.path());
        let stored: Value = twin::Twin { folder: untouched.path(), name: "checkpoint" }.read().unwrap();
        let mut lost = lost(&stored["checkpoint"], &read, String::new());
        // A module's trouble is found again at the first poll.
        lost.retain(|path| !(path.starts_with(".units.") && path.ends_with(".trouble") && !path.contains("lockout")));
        assert_eq!(lost, [""; 0], "{name}");
    }
}

#[test]
fn the_fixture_with_cuts_notices_and_a_flexible_load_opens_whole() {
    let folder = tempfile::tempdir().unwrap();
    let opened = open_fixture("store-v1-stores.tar.gz", folder.path());
    let rows = opened.store.rows(0, usize::MAX).unwrap();
    assert_eq!(rows.iter().filter(|row| row.grid_available == Some(0.0)).count(), 12);
    assert_eq!(rows.iter().filter(|row| row.flexible_load_kw.is_some()).count(), 20);
    let saved = serde_json::to_value(opened.checkpoint.unwrap()).unwrap();
    assert!(
        saved["stores"]["pump"]["drawn_kwh"].as_f64() > Some(3.0) && saved["memory"]["notices"][1]["of"] == "storm"
    );
    assert_eq!(saved["memory"]["rationer"]["delivery"]["due_s"], 1_711_324_800);
}

#[test]
fn the_format_1_fixture_opens_whole() {
    let folder = tempfile::tempdir().unwrap();
    let opened = open_fixture("store-v1.tar.gz", folder.path());
    let (knowledge, _) = opened.store.plan().unwrap().unwrap();
    assert!(knowledge.scenarios.len() == 1 && knowledge.battery.is_some() && knowledge.hydrogen.is_some());
    let checkpoint = opened.checkpoint.unwrap();
    assert!(checkpoint.totals.cost > 0.0 && checkpoint.units.len() == 3 && checkpoint.overrides["diesel"].is_some());
    assert!(opened.store.recent_events(30).unwrap().iter().any(|event| event.text.contains("override")));
}

#[test]
fn removing_imported_rows_leaves_measured_ones() {
    let folder = tempfile::tempdir().unwrap();
    let (store, imported) = (open(folder.path()).unwrap(), rows(2));
    let measured = Row { operation: Some([2.0; 6].into()), ..imported[5] };
    store.import(&imported, Merge::Replace).unwrap();
    store.merge(&[measured], Merge::Replace).unwrap();
    let removed = store.run(&Errand::Remove(Removal { import: None, from_s: 0, until_s: i64::MAX })).unwrap();
    assert_eq!(
        serde_json::from_value::<Removed>(removed).unwrap(),
        Removed { rows: 191, cleared: 0, shared: 0, measured: 1 }
    );
    assert_eq!(store.rows(0, usize::MAX).unwrap(), [measured]);
}

#[test]
fn what_two_imports_gave_stays_until_both_are_forgotten() {
    let folder = tempfile::tempdir().unwrap();
    let (store, all) = (open(folder.path()).unwrap(), rows(3));
    let import = |rows: &[Row]| {
        let begin = Errand::BeginImport(Import { time_s: 0, source: String::new(), quantities: [true; 4] });
        let number = store.run(&begin).unwrap().as_u64().unwrap() as u32;
        store.run(&Errand::ImportRows { number, rows: rows.to_vec(), is_last: true }).unwrap();
        number
    };
    let without = |number: u32| {
        store.run(&Errand::Remove(Removal { import: Some(number), from_s: 0, until_s: i64::MAX })).unwrap();
        store.rows(0, usize::MAX).unwrap()
    };
    store.import(&all[..10], Merge::Replace).unwrap();
    let (first, overlapping) = (import(&all[..200]), import(&all[100..]));
    assert_eq!(without(overlapping), all[..200]);
    let corrected: Vec<Row> = all[100..].iter().map(|row| Row { load_kw: row.load_kw + 1.0, ..*row }).collect();
    let again: Vec<u32> = (0..9).map(|_| import(&corrected)).collect();
    assert_eq!(without(first), [&all[..10], &corrected].concat());
    assert_eq!(again.into_iter().map(without).last().unwrap(), all[..10]);
}
