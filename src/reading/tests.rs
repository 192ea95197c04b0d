use super::*;
use crate::series::calendar::format_utc;

fn read(files: &[&[u8]], options: &ReadOptions) -> Result<Cleaned> {
    let folder = tempfile::tempdir().unwrap();
    let paths: Vec<_> = (0..files.len()).map(|i| folder.path().join(format!("{i}.csv"))).collect();
    paths.iter().zip(files).for_each(|(path, bytes)| std::fs::write(path, bytes).unwrap());
    read_series(&paths, options)
}

fn loads(text: &[u8], options: &ReadOptions) -> Vec<(String, f64)> {
    let cleaned = read(&[text], options).unwrap_or_else(|e| panic!("{e:#}: {}", String::from_utf8_lossy(text)));
    cleaned.samples.iter().map(|s| (format_utc(s.start_s), crate::math::round_to(s.load_kw, 6))).collect()
}

fn zone(name: &str) -> ReadOptions {
    ReadOptions { timezone: Some(name.into()), ..Default::default() }
}

#[test]
fn every_spelling_of_one_series_reads_the_same() {
    let plain = "timestamp,load_kw\n2024-01-31T13:00:00Z,1234.5\n2024-01-31T13:30:00Z,2\n";
    let utf16: Vec<u8> = format!("\u{feff}{plain}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let spellings: &[&[u8]] = &[
        plain.as_bytes(),
        &utf16,
        &utf16[2..],
        b"Z\xe4hler 7\r\n\r\nZeit;Verbrauch [kW]\r\n31.01.2024 13:00;1.234,5\r\n;\r\n31.01.2024 13:30;2\r\n",
        b"sep=;\nDate;Time;LOAD (W)\n1/31/2024;1:30 PM;2,000\n1/31/2024;1:00 PM;1,234,500\n",
        b"time\tload\n\tMW\n1706706000\t1.2345\n1706707800\t0.002\n",
        b"Period,Load kWh\n\"Jan 31, 2024 13:00 - Jan 31, 2024 13:30\",617.25\n\"Jan 31, 2024 13:30 - Jan 31, 2024 14:00\",1\nTotal,618.25\n",
        b"loadKw,when\n1 234.5,2024-01-31 14:00:00.000+01:00\n2e0,20240131T0830-0500\n",
        b"Interval Ending,Load (kWh/h)\n2024-01-31 13:30,1234.5\n2024-01-31 14:00,2\n",
b"Time (UTC+1),load_kw,Fuel consumption (l/h)\n2024-01-31 14:00,1234.5,7\n2024-01-31 14:30,2,7\n",
b"time,load_kw\n,-\n2024-01-31 13:00,1234.5\n2024-01-31 13:30,2\n",
b"time,load_kw\r45322.5416667,1234.5\r45322.5625,2",
        b"time,load_kw\n31-Jan-24 13:00,1234.5\ntime,load_kw\n31/01/24 13:30,2\n31/01/24 13:30,2\n",
    ];
    for text in spellings {
        let expected = [("2024-01-31T13:00:00Z".to_owned(), 1234.5), ("2024-01-31T13:30:00Z".to_owned(), 2.0)];
        assert_eq!(loads(text, &zone("UTC")), expected, "{}", String::from_utf8_lossy(text));
    }
}

#[test]
fn local_time_crosses_both_clock_changes_in_either_order() {
    let autumn = ["27.10.2024 01:00,1", "27.10.2024 02:00,2", "27.10.2024 02:00,3", "27.10.2024 03:00,4"];
    let spring =
        ["31.03.2024 00:00,1", "31.03.2024 01:00,2", "31.03.2024 02:00,", "31.03.2024 03:00,3", "31.03.2024 04:00,4"];
    for (rows, last) in [(&autumn[..], "2024-10-27T02:00:00Z"), (&spring[..], "2024-03-31T02:00:00Z")] {
        for rows in [rows.to_vec(), rows.iter().rev().copied().collect()] {
            let series = loads(format!("time,load_kw\n{}", rows.join("\n")).as_bytes(), &zone("Europe/Berlin"));
            assert_eq!(series.iter().map(|row| row.1).collect::<Vec<_>>(), [1.0, 2.0, 3.0, 4.0]);
            assert_eq!(series[3].0, last);
        }
    }
}

#[test]
fn what_is_ambiguous_or_wrong_is_refused_with_its_place_and_remedy() {
    let (a, b) = ("2024-01-01T00:00Z", "2024-01-01T01:00Z");
    for (text, expected) in [
        ("time,load_kw\n01/02/2024 00:00Z,1\n01/02/2024 01:00Z,1".to_owned(), "--date-order"),
        ("time,load_kw\n2024-01-01 00:00,1\n2024-01-01 01:00,1".to_owned(), "--timezone"),
        (format!("time;load_kw\n{a};1.234\n{b};2.345"), "--decimal"),
        (format!("time,load a,load b\n{a},1,1\n{b},1,1"), "--load"),
        (format!("time,load [%]\n{a},1\n{b},1"), "--unit"),
        (format!("time,load_kw\n{a},1\n\n{b},oops"), "line 4, column \"load_kw\": \"oops\""),
        (format!("time,load_kw\n{a},1\n{b},inf"), "line 3"),
        (format!("time,load_kw\n{a},1,5\n{b},1,5"), "decimal commas"),
        (format!("time,load_kw\n{a},1\n{a},2\n{b},1"), "different load"),
        (format!("time,load_kw\n{a},1\nnoon,2\n{b},1"), "line 3"),
        (format!("time,load_kw\n{a},1\n2024-02-30T00:00Z,2"), "line 3"),
        (format!("time,solar_kw\n{a},-40\n{b},-50"), "sign"),
        (String::new(), "no row"),
        (format!("time,load_kw\n{a},1\n#VALUE!,2\n{b},1"), "line 3"),
        (format!("time,Load (A)\n{a},1\n{b},1"), "not in a unit of power"),
        ("time,load_kw\n24/06/13 23:00Z,1\n24/06/14 00:00Z,1".to_owned(), "four digits"),
        (format!("time,Solar 1 (kW),PV2 (kW)\n{a},1,1\n{b},1,1"), "--solar"),
        (
            (0..48).fold("time,PV today (kWh)".to_owned(), |text, hour| {
                format!("{text}\n{},{}", 1_700_000_000 + 3600 * hour, hour % 24)
            }),
            "running total",
        ),
        (
            [0, 4, 8, 12, 13, 14, 15, 16, 17]
                .iter()
                .fold("time,load_kwh".to_owned(), |text, step| format!("{text}\n{},1", 1_700_000_100 + 900 * step)),
            "split the file",
        ),
    ] {
        let message = format!("{:#}", read(&[text.as_bytes()], &ReadOptions::default()).err().expect(&text));
        assert!(message.contains(expected) && message.contains("0.csv"), "{message}");
    }
}

#[test]
fn files_of_one_quantity_each_are_joined_and_gaps_are_reported() {
    let load =
        b"time,load_kw\n2024-01-01T00:00Z,10\n2024-01-01T00:30Z,20\n2024-01-01T01:00Z,N/A\n2024-01-01T01:30Z,40\n";
    let wind =
        b"time,Wind Onshore [kW],Wind Offshore [kW],wind_speed\n2024-01-01T00:00Z,50,5,9\n2024-01-01T01:00Z,-0.3,0,1\n";
    let cleaned = read(&[load, wind], &ReadOptions::default()).unwrap();
    let rows: Vec<_> = cleaned.samples.iter().map(|s| (s.load_kw, s.wind_kw)).collect();
    assert_eq!(rows, [(10.0, 55.0), (20.0, 55.0), (30.0, 0.0), (40.0, 0.0)]);
    assert_eq!(cleaned.present, [true, false, true, false]);
    let notes = cleaned.notes.join("\n");
    assert!(notes.contains("1 gap(s) of 1 rows in all filled") && notes.contains("1 small negative"), "{notes}");
}

#[test]
fn jitter_sentinels_and_blank_nights_do_not_distort_a_log() {
    let row = |step: i64| {
        format!(
            "\n{},{},{}",
            1_700_000_100 + 900 * step + [0, 20, -15][step as usize % 3],
            if step == 20 { 65_535 } else { 10 },
            ["", "3"][step as usize / 30]
        )
    };
    let text = format!("time,load_kwh,solar_kw{}", (0..60).map(row).collect::<String>());
    let cleaned = read(&[text.as_bytes()], &ReadOptions { blank_is_zero: true, ..Default::default() }).unwrap();
    let (samples, notes) = cleaned.for_site(900, 70.0).unwrap();
    assert!(
        samples.len() >= 57
            && samples.iter().all(|sample| (sample.load_kw - 40.0).abs() < 1e-9)
            && samples[0].solar_kw == 0.0
    );
    assert!(notes.concat().contains("far beyond this plant"));
}

#[test]
fn mangled_files_never_panic() {
    let mut rng = fastrand::Rng::with_seed(1);
    let seed = "Title\nDate;Time;Load [kWh];PV\n27.10.2024;02:00 - 02:15;1.234,5;-\n2024-10-27;2:15 PM +01:00;7;1e3\n20241027;0230;8;0\n";
    let mut accepted = 0;
    for _ in 0..crate::testing::rounds(3000) {
        let text = crate::testing::mangle(&mut rng, seed.as_bytes());
        if let Ok(table) = Table::parse(String::from_utf8_lossy(&text).into_owned()) {
            let mut found = Found::default();
            let added = found.add_file(0, Path::new("f"), &table, &zone("Europe/Berlin"));
            if let Ok(cleaned) = added.and_then(|()| clean::join(found.spans, found.step_s, &["f".into()], Vec::new()))
            {
                assert!(cleaned.samples.iter().all(|s| s.load_kw.is_finite() && s.load_kw >= 0.0));
                accepted += 1;
            }
        }
    }
    assert!(accepted > 50, "{accepted}");
}
