//! What a failing card, a power cut and the years do to a store.

use super::*;
use crate::{
    control::appraisal::Spent,
    series::calendar::DAY_S,
    store::{catalogue::Step, rewrite::Draft},
};
use jiff::tz::TimeZone;
use tempfile::TempDir;

fn import(store: &Store, rows: &[Row]) -> u32 {
    let begin = Errand::BeginImport(Import { time_s: 0, source: "a.csv".into(), quantities: [true; 4] });
    let number = store.run(&begin).unwrap().as_u64().unwrap() as u32;
    store.run(&Errand::ImportRows { number, rows: rows.to_vec(), is_last: true }).unwrap();
    number
}

fn as_measured(rows: &[Row]) -> Recent {
    let entry = |row: &Row| Entry {
        start_s: row.start_s,
        spent: Spent::default(),
        was_in_shadow: false,
        setbacks: Default::default(),
    };
    Recent {
        rows: rows.iter().map(|&row| Row { operation: Some([2.0; 6].into()), ..row }).collect(),
        entries: rows.iter().map(entry).collect(),
        events: vec![Event { time_s: rows[0].start_s, text: "something happened".into(), is_routine: false }],
    }
}

/// Its file also holds rows that were corrected, and rows that were forgotten.
fn well_used() -> (TempDir, Vec<Row>) {
    let (folder, all) = (tempfile::tempdir().unwrap(), rows(40));
    let store = open(folder.path()).unwrap();
    import(&store, &all[..2400].iter().map(|&row| Row { load_kw: 999.0, ..row }).collect::<Vec<_>>());
    import(&store, &all[..2400]);
    store.run(&Errand::Remove(Removal { import: None, from_s: 0, until_s: START_S + 5 * DAY_S })).unwrap();
    all[2400..].chunks(12).for_each(|hours| store.add_recent(&as_measured(hours)).unwrap());
    write_checkpoint(folder.path(), checkpoint(7), Recent::default()).unwrap();
    let kept = all_rows(&store);
    drop(store);
    assert!(all_rows(&open(folder.path()).unwrap()) == kept && Damage::on_record(folder.path()).is_none());
    (folder, kept)
}

fn copy_of(folder: &TempDir) -> TempDir {
    let copy = tempfile::tempdir().unwrap();
    assert!(std::process::Command::new("cp").arg("-rT").args([folder.path(), copy.path()]).status().unwrap().success());
    copy
}

fn spoil(path: &Path, change: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let mut bytes = fs::read(path).unwrap();
    change(&mut bytes);
    fs::write(path, &bytes).unwrap();
    bytes
}

#[test]
fn a_bad_byte_or_page_costs_a_few_blocks_changes_no_row_and_is_never_silent() {
    let ((sound, kept), mut rng, mut rescues) = (well_used(), fastrand::Rng::with_seed(1), 0);
    for round in 0..rounds(40) {
        let worn = copy_of(&sound);
        spoil(&worn.path().join("store/db"), |bytes| {
            let at = std::iter::repeat_with(|| rng.usize(..bytes.len())).find(|&at| bytes[at] != 0).unwrap();
            match round % 2 {
                0 => bytes[at] ^= 0xFF,
                _ => bytes.chunks_mut(4096).nth(at / 4096).unwrap().fill(0),
            }
        });
        let left = all_rows(&open(worn.path()).unwrap());
        let damage = Damage::on_record(worn.path());
        let lost: Vec<&Row> = kept.iter().filter(|row| !left.contains(row)).collect();
        assert!(left.len() + lost.len() == kept.len() && lost.len() <= 10 * 24, "{round}: {}", lost.len());
        let mut lost_blocks: Vec<i64> = lost.iter().map(|row| row.start_s - row.start_s % RECORD_S).collect();
        lost_blocks.dedup();
        let reported: Vec<i64> = damage.iter().flat_map(|damage| damage.short_blocks.keys().copied()).collect();
        assert_eq!(reported, lost_blocks, "{round}");
        rescues += usize::from(damage.is_some());
    }
    assert!(rescues >= 5, "{rescues}");
}

#[test]
fn a_database_that_sled_cannot_open_is_rescued_whole() {
    let (folder, kept) = well_used();
    let contents = |store: Store| {
        (store.run(&Errand::ListImports).unwrap(), store.entries(0).unwrap(), store.recent_events(999).unwrap())
    };
    let before = contents(open(folder.path()).unwrap());
    spoil(&folder.path().join("store/conf"), |bytes| *bytes = b"nonsense and more".to_vec());
    let store = open(folder.path()).unwrap();
    assert!(all_rows(&store) == kept && contents(store) == before);
    assert!(!Damage::on_record(folder.path()).unwrap().has_cost_history());
}

#[test]
fn a_loss_names_its_dates_and_stands_until_it_is_restored_or_acknowledged() {
    let (sound, kept) = well_used();
    let spoilers: [fn(&mut Vec<u8>); 2] = [Vec::clear, |bytes| bytes.fill(0)];
    for spoiler in spoilers {
        let folder = copy_of(&sound);
        let as_found = spoil(&folder.path().join("store/db"), spoiler);
        drop(open(folder.path()).unwrap());
        assert!(fs::read(folder.path().join("store.damaged-1/db")).unwrap() == as_found);
        assert_eq!(stored(folder.path()).unwrap().checkpoint, Some(checkpoint(7)));

        let store = open(folder.path()).unwrap();
        let words = || Damage::on_record(folder.path()).unwrap().in_words(&TimeZone::UTC);
        assert!(words().starts_with("History is missing from 6 January 2021 to 9 February 2021: "), "{}", words());
        import(&store, &kept[..kept.len() - 96]);
        assert!(words().starts_with("History is missing on 9 February 2021: "), "{}", words());
        store.run(&Errand::AcknowledgeDamage).unwrap();
        drop(store);
        drop(open(folder.path()).unwrap());
        assert_eq!(Damage::on_record(folder.path()), None);
    }
}

#[test]
fn a_damaged_store_of_format_1_is_rescued_although_it_has_no_catalogue() {
    for name in ["store-v1.tar.gz", "store-v1-stores.tar.gz"] {
        let folder = tempfile::tempdir().unwrap();
        let exported = unpack_fixture(name, folder.path());
        spoil(&folder.path().join("store/db"), |bytes| {
            bytes.chunks_mut(512 << 10).for_each(|segment| segment[..8].fill(0))
        });
        // With its snapshot sled reads a small store without the segments' heads.
        let files = files::files_in(&folder.path().join("store")).collect::<Vec<_>>();
        for snapshot in files.iter().filter(|path| path.file_stem().is_some_and(|stem| stem == "snap")) {
            fs::remove_file(snapshot).unwrap();
        }
        let store = open(folder.path()).unwrap();
        assert!(all_rows(&store) == exported && !store.recent_events(9).unwrap().is_empty(), "{name}");
        assert!(Damage::on_record(folder.path()).unwrap().has_cost_history(), "{name}: nothing shows that it is whole");
    }
}

#[test]
fn damage_to_any_other_file_costs_no_history_and_at_most_one_save() {
    let (sound, kept) = well_used();
    write_checkpoint(sound.path(), checkpoint(8), Recent::default()).unwrap();
    for (name, resumed) in [("catalogue", 8), ("checkpoint", 8), ("checkpoint-twin", 7)] {
        let folder = copy_of(&sound);
        spoil(&folder.path().join(name), |bytes| bytes[60] ^= 1);
        assert!(all_rows(&open(folder.path()).unwrap()) == kept, "{name}");
        assert_eq!(stored(folder.path()).unwrap().checkpoint, Some(checkpoint(resumed)), "{name}");
        assert_eq!(Damage::on_record(folder.path()).is_some(), name != "catalogue", "{name}");
    }
}

#[test]
fn a_checkpoint_that_an_earlier_release_wrote_later_is_the_one_resumed() {
    let folder = tempfile::tempdir().unwrap();
    (1..=4).for_each(|save| write_checkpoint(folder.path(), checkpoint(save), Recent::default()).unwrap());
    let earlier = serde_json::json!({ "generation": 0, "database_bytes": 0, "checkpoint": checkpoint(9) });
    fs::write(folder.path().join("checkpoint"), record::to_json(&earlier).unwrap()).unwrap();
    drop(open(folder.path()).unwrap());
    assert_eq!(stored(folder.path()).unwrap().checkpoint, Some(checkpoint(9)));
    write_checkpoint(folder.path(), checkpoint(10), Recent::default()).unwrap();
    assert_eq!(stored(folder.path()).unwrap().checkpoint, Some(checkpoint(10)));
}

#[test]
fn what_was_saved_with_the_checkpoint_goes_into_the_database_once() {
    let (folder, recent) = (tempfile::tempdir().unwrap(), as_measured(&rows(1)[..30]));
    write_checkpoint(folder.path(), checkpoint(1), recent.clone()).unwrap();
    drop(open(folder.path()).unwrap());
    let store = open(folder.path()).unwrap();
    let (rows, entries, events) = (all_rows(&store), store.entries(0).unwrap(), store.recent_events(9).unwrap());
    assert_eq!(Recent { rows, entries, events }, recent);
}

#[test]
fn a_power_cut_while_it_opens_or_changes_is_no_damage() {
    let (folder, kept) = well_used();
    fs::write(folder.path().join("store/snap.00000000FFFFFFFF.generating"), b"half").unwrap();
    let store = open(folder.path()).unwrap();
    store.merge(&rows(1), Merge::Replace).unwrap();
    store.database.flush().unwrap();
    drop(store);
    assert!(all_rows(&open(folder.path()).unwrap()) == [rows(1), kept].concat());
    assert_eq!(Damage::on_record(folder.path()), None);
}

#[test]
fn a_power_cut_at_any_step_of_compacting_loses_nothing() {
    let (sound, kept) = well_used();
    let steps: [fn(&Path); 4] = [
        |_| {},
        |folder| fs::remove_file(folder.join("store/db")).unwrap(),
        |folder| fs::remove_dir_all(folder.join("store")).unwrap(),
        |folder| fs::rename(folder.join("store.compacted/catalogue"), folder.join("catalogue")).unwrap(),
    ];
    for done in 0..=steps.len() {
        let folder = copy_of(&sound);
        match done {
            0 => drop(Draft::make(folder.path(), |_| Ok(())).unwrap()),
            _ => open(folder.path()).unwrap().prepare_a_compact_copy().unwrap(),
        }
        steps[..done].iter().for_each(|step| step(folder.path()));
        assert!(all_rows(&open(folder.path()).unwrap()) == kept, "{done}");
        let names = fs::read_dir(folder.path()).unwrap().map(|entry| entry.unwrap().file_name());
        assert_eq!(names.filter(|name| name != "catalogue" && name != "checkpoint").collect::<Vec<_>>(), ["store"]);
    }
}

#[test]
fn a_swollen_store_shrinks_when_it_is_opened() {
    let (folder, years) = (tempfile::tempdir().unwrap(), rows(2 * 365));
    let store = open(folder.path()).unwrap();
    for (number, block) in years.chunks(24).enumerate() {
        store.merge(block, Merge::Replace).unwrap();
        store.database.insert("often", vec![number as u8; 15_000]).unwrap();
    }
    store.sync().unwrap();
    let times_live = |store: &Store| {
        fs::metadata(folder.path().join("store/db")).unwrap().len() as f64 / store.live_bytes().unwrap() as f64
    };
    assert!(times_live(&store) > 4.0, "{}", times_live(&store));
    drop(store);
    let store = open(folder.path()).unwrap();
    assert!(times_live(&store) < 4.0, "{}", times_live(&store));
    assert!(all_rows(&store) == years && !store.is_swollen().unwrap());
}

#[test]
fn blocks_that_sled_keeps_in_files_of_their_own_are_sound_too() {
    let folder = tempfile::tempdir().unwrap();
    let minutes =
        rows(120).into_iter().zip(0..).map(|(row, at)| Row { start_s: START_S + 60 * at, length_s: 60, ..row });
    let recent = as_measured(&minutes.collect::<Vec<_>>());
    open(folder.path()).unwrap().add_recent(&recent).unwrap();
    assert!(fs::read_dir(folder.path().join("store/blobs")).unwrap().count() > 0);
    assert!(all_rows(&open(folder.path()).unwrap()) == recent.rows && Damage::on_record(folder.path()).is_none());
}

#[test]
fn a_store_from_a_newer_release_is_left_untouched() {
    let folder = tempfile::tempdir().unwrap();
    let is_refused = || open(folder.path()).is_err_and(|error| format!("{error:#}").contains("newer islet"));
    open(folder.path()).unwrap().database.insert("format", &[3]).unwrap();
    assert!(is_refused());
    fs::write(folder.path().join("checkpoint"), [3; 99]).unwrap();
    Step::Format(3).append(folder.path()).unwrap();
    assert!(is_refused());
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 3);
}
