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
    assert_eq!(cleaned.present, [true, false, true, false, false]);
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
    let (samples, notes) = cleaned.for_site(&crate::testing::plant(), Purpose::Run).unwrap();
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
    let seeds = [
        seed,
        "entity_id,state,unit,last_changed\nload,1,kW,2024-10-27T00:00Z\npv,2,W,2024-10-27T00:00:07Z\nload,3,kW,2024-10-27T00:09Z\npv,2,W,2024-10-27T00:19Z\n",
        "id,unit,2024-05-01T00:00Z,2024-05-01T01:00Z,2024-05-01T02:00Z\nload,kWh,3,2,1\n",
        "Day;04:00;08:00;12:00;16:00;20:00;24:00\n31.03.2024;1;2;1;2;1;2\n",
        "Date,Period,Load\n2024-10-27,1,5\n2024-10-27,2,4\n2024-10-27,25,3\n",
        "Year,Month,Day,Hour,Load kWh\n2024,2,29,1,5\n2024,2,29,2,4\n2024,2,29,24,3\n",
    ];
    for round in 0..crate::testing::rounds(12_000) {
        let seed = seeds[round % seeds.len()];
        let text = crate::testing::mangle(&mut rng, seed.as_bytes());
        if let Ok((table, flaws)) = Table::parse(String::from_utf8_lossy(&text).into_owned()) {
            let (mut found, paths) = (Found::default(), ["f".into()]);
            let options = ReadOptions {
                running_totals: Some(round % 7 == 0),
                year: (round % 11 == 0).then_some(2023),
                ..zone("Europe/Berlin")
            };
            if let Ok(cleaned) =
                found.add_file(0, &paths, table, flaws, &options).and_then(|()| found.finish(&paths, &options))
            {
                assert!(cleaned.samples.iter().all(|s| s.load_kw.is_finite() && s.load_kw >= 0.0));
                accepted += 1;
            }
        }
    }
    assert!(accepted > 50, "{accepted}");
}

/// Reads with flags as on the command line. Files are named 0.csv, 1.csv and so on.
fn with_flags(files: &[&str], flags: &[&str]) -> Result<Cleaned> {
    #[derive(clap::Parser)]
    struct Flags {
        #[command(flatten)]
        options: ReadOptions,
    }
    let options = <Flags as clap::Parser>::parse_from([&["islet"], flags].concat()).options;
    read(&files.iter().map(|text| text.as_bytes()).collect::<Vec<_>>(), &options)
}

fn load_kws(files: &[&str], flags: &[&str]) -> Vec<f64> {
    let cleaned = with_flags(files, flags).unwrap_or_else(|error| panic!("{error:#}: {files:?}"));
    cleaned.samples.iter().map(|sample| crate::math::round_to(sample.load_kw, 6)).collect()
}

fn refusal(files: &[&str], flags: &[&str]) -> String {
    format!("{:#}", with_flags(files, flags).err().unwrap_or_else(|| panic!("accepted: {files:?}")))
}

fn hour(number: usize) -> String {
    format_utc(1_714_521_600 + 3600 * number as i64)
}

fn hourly(heading: &str, cells: impl IntoIterator<Item = impl std::fmt::Display>) -> String {
    cells
        .into_iter()
        .enumerate()
        .fold(format!("time,{heading}"), |text, (number, cell)| format!("{text}\n{},{cell}", hour(number)))
}

#[test]
fn every_shape_of_one_day_reads_the_same() {
    let day: Vec<f64> = (0..24).map(|hour| f64::from(10 + hour * 7 % 5)).collect();
    let rows = |row: &dyn Fn(usize, f64) -> String| {
        day.iter().enumerate().map(|(hour, &kw)| row(hour, kw) + "\n").collect::<String>()
    };
    let across = |cell: &dyn Fn(usize, f64) -> String| {
        day.iter().enumerate().map(|(hour, &kw)| format!(",{}", cell(hour, kw))).collect::<String>()
    };
    let values = across(&|_, kw| kw.to_string());
    let half_day = |h: usize| ((h + 11) % 12 + 1, ["AM", "PM"][h / 12]);
    let shapes: [(String, &[&str]); 25] = [
        (
            format!(
                "Meter,Read Value,Read Type,time\n{}",
                rows(&|h, kw| format!("17,{},Import (Wh),{}", kw * 1e3, hour(h)))
            ),
            &["--load", "value"],
        ),
        (
            format!(
                "_time,_value,_measurement,entity_id\n{}",
                rows(&|h, kw| format!("{},{},W,load", hour(h), kw * 1e3))
            ),
            &[],
        ),
        (
            format!("Site;Kind;Unit\nnorth;curve;W\nTime;Load\n{}", rows(&|h, kw| format!("{};{}", hour(h), kw * 1e3))),
            &[],
        ),
        (format!("time,Load [MJ](Hourly)\n{}", rows(&|h, kw| format!("{},{}", hour(h), kw * 3.6))), &[]),
        (
            format!(
                "TOA5,Site\nTIME,RECORD,Load,Sun\nTS,RN,W,W/m^2\n,,Avg,Smp\n{}",
                rows(&|h, kw| format!("{},{h},{},0", hour(h), kw * 1e3))
            ),
            &[],
        ),
        (
            format!(
                "#,Time,Consumption,Self Consumption,Unmet load\n{}",
                rows(&|h, kw| format!("{h},{},{kw},1,0", hour(h)))
            ),
            &[],
        ),
        (
            format!(
                "Time,Time Zone,Load\n{}",
                rows(&|h, kw| format!("{},UTC+0{}:00,{kw}", &hour(h + 1 + h / 12)[..16], 1 + h / 12))
            ),
            &[],
        ),
        (
            format!(
                "Date,Time,AM/PM,Load\n{}",
                rows(&|h, kw| format!("2024-05-01,{}:00,{},{kw}", half_day(h).0, half_day(h).1))
            ),
            &[],
        ),
        (
            format!(
                "Time,Load\n{}",
                rows(&|h, kw| format!("\"May 1, {:02}:00 {}\",{kw}", half_day(h).0, half_day(h).1))
            ),
            &["--year", "2024"],
        ),
        (format!("Date,Time,Load\n{}", rows(&|h, kw| format!("20240501,{},{kw}", 100 * h))), &[]),
        (format!("\"Time\", \"use\"\n{}", rows(&|h, kw| format!("=\"{}\", {kw}", hour(h)))), &[]),
        (
            format!("name,time,load\n{}", rows(&|h, kw| format!("power,{}000000000,{kw}", 1_714_521_600 + 3600 * h))),
            &[],
        ),
        (
            format!(
                "time,register,value,unit\n{}",
                rows(&|h, kw| format!("{0},1.8.0,{kw},kWh\n{0},2.8.0,3,kWh", hour(h)))
            ),
            &["--load", "1.8.0"],
        ),
        (
            format!("time,Region,Demand MW\n{}", rows(&|h, kw| format!("{0},East,1\n{0},West,{1}", hour(h), kw / 1e3))),
            &["--where", "region=west"],
        ),
        (
            format!(
                "time,Quality,Load\n{}",
                rows(&|h, kw| format!("{},{},{kw} kW", hour(h), ["actual", "estimated"][h % 2]))
            ),
            &[],
        ),
        (format!("id,unit{}\nload,kWh{values}\npv,kWh{values}", across(&|h, _| hour(h))), &[]),
        (format!("Date{}\n2024-05-01{values}", across(&|h, _| format!("{:02}:00", h + 1))), &[]),
        (format!("Meter,Date{},Total\n7,2024-05-01{values},999", across(&|h, _| format!("H{}", h + 1))), &[]),
        (format!("Date,Hour ending,Load\n{}", rows(&|h, kw| format!("2024-05-01,{},{kw}", h + 1))), &[]),
        (
            format!("Month,Day,Hour,Load (watt hours)\n{}", rows(&|h, kw| format!("5,1,{h},{}", kw * 1e3))),
            &["--year", "2024"],
        ),
        (
            format!("Date/Time,Load\n{}", rows(&|h, kw| format!("05/01  {:02}:00:00,{kw}", h + 1))),
            &["--year", "2024", "--date-order", "month-first"],
        ),
        (
            format!(
                "# time in UTC+2, demand in W\ntime,demand\n{}",
                rows(&|h, kw| format!("{},{}", &hour(h + 2)[..16], kw * 1e3))
            ),
            &[],
        ),
        (
            format!(
                ",A,A\n,Volts,Load\n,Analog,Analog\nDD/MM/YYYY,[V],[kW]\n{}",
                rows(&|h, kw| format!("01/05/2024 {h}:00,230,{kw}"))
            ),
            &[],
        ),
        (rows(&|h, kw| format!("{};{kw}", hour(h))), &["--load", "#2"]),
        (format!("time,load\n{}", rows(&|h, kw| format!("20240501:{h:02}10,{kw}"))), &[]),
    ];
    for (text, flags) in shapes {
        let flags = [flags, &["--timezone", "UTC"]].concat();
        assert_eq!(load_kws(&[&text], &flags), day, "{text}");
        assert_eq!(format_utc(with_flags(&[&text], &flags).unwrap().samples[0].start_s), hour(0), "{text}");
    }
}

#[test]
fn periods_count_through_a_day_of_25_hours_and_bare_numbers_fill_a_year() {
    let periods =
        (1..=50).map(|period| format!("\n2024-10-27,{period},{}", period % 3)).collect::<String>() + "\n2024-10-28,1,7";
    let cleaned =
        with_flags(&[&format!("Date,Settlement Period,load_kw{periods}")], &["--timezone", "Europe/London"]).unwrap();
    assert_eq!((cleaned.samples.len(), format_utc(cleaned.samples[50].start_s)), (51, "2024-10-28T00:00:00Z".into()));

    let year = "2,5\n1,5\n".repeat(4380);
    assert!(refusal(&[&year], &[]).contains("--year"));
    let cleaned = with_flags(&[&year], &["--year", "2020", "--load", "#1", "--timezone", "Europe/Oslo"]).unwrap();
    assert_eq!(
        (cleaned.samples[0].load_kw, format_utc(cleaned.samples[8759].start_s)),
        (2.5, "2020-12-31T22:00:00Z".into())
    );
}

#[test]
fn running_totals_survive_resets_rollovers_and_strays_and_are_never_power() {
    let steady = |count: usize, from: f64| (0..count).map(move |hour| from + 10.0 * hour as f64);
    let with = |place: usize, value: f64| {
        steady(30, 5000.0).enumerate().map(|(at, total)| if at == place { value } else { total }).collect()
    };
    let cases: [Vec<f64>; 6] = [
        steady(30, 99_903.0).map(|total| total % 1e5).collect(),
        steady(30, 65_400.0).map(|total| total % 65_536.0).collect(),
        steady(15, 777.0).chain(steady(15, 10.0)).collect(),
        steady(15, 777.0).chain(steady(15, 0.0)).collect(),
        with(9, 0.0),
        with(9, 4e9),
    ];
    for totals in cases {
        let text = hourly("Load", &totals);
        assert_eq!(load_kws(&[&text], &["--running-totals"]), [10.0; 29], "{totals:?}");
        assert!(refusal(&[&text], &[]).contains("--running-totals"));
    }
    for count in 2..12 {
        let text = hourly("Load kWh", steady(count, 2900.0));
        assert!(refusal(&[&text], &[]).contains("--running-totals"));
        assert_eq!(load_kws(&[&text], &["--running-totals=no"])[0], 2900.0);
    }
    assert!(refusal(&[&hourly("load_kw,wind", ["9,5.2", "8,6.1"])], &["--unit", "W"]).contains("--wind"));
    assert!(refusal(&[&hourly("Load kWh", [5, 3].repeat(9))], &["--running-totals"]).contains("falls too often"));
}

#[test]
fn a_few_bad_rows_are_left_out_and_reported() {
    let good = hourly("load_kw", [7; 60]);
    let spoilt = [
        good.replace(&format!("{},7", hour(5)), &format!("{},#DIV/0!", hour(5))),
        good.replace(&hour(5), "lunch"),
        good.replace(&format!("{},7", hour(5)), &format!("{},9", hour(30))),
        good.replace(&hour(5), &hour(5).replace("2024", "2042")),
        good.replace(&format!("{},7", hour(5)), &format!("{},7,5", hour(5))),
    ];
    for text in spoilt {
        assert_eq!(load_kws(&[&text], &[]), [7.0; 60], "{text}");
        let notes = with_flags(&[&text], &[]).unwrap().notes.concat();
        assert!(notes.contains("left out") && notes.contains("line 7") && !notes.contains("timezone"), "{notes}");
    }
}

#[test]
fn files_add_up_by_phase_or_by_name_and_otherwise_must_agree() {
    let file = |heading: &str| hourly(heading, [1, 2, 1]);
    assert_eq!(load_kws(&[&file("Load L1 kW"), &file("Load L2 kW")], &[]), [2.0, 4.0, 2.0]);
    let (first, second) = (file("Load kW"), hourly("Load kW", [5, 5, 5, 5]));
    assert_eq!(load_kws(&[&first, &second], &["--load", "0.csv:Load", "--load", "1.csv:#2"]), [6.0, 7.0, 6.0]);
    assert!(refusal(&[&first, &second], &[]).contains("FILE:COLUMN"));
    let both = with_flags(&[&file("PV to load kW")], &["--load", "PV", "--solar", "PV"]).unwrap();
    assert_eq!(both.samples[1].powers_kw(), [2.0, 2.0, 0.0]);
}

#[test]
fn energy_follows_a_step_that_changes_and_a_log_of_changes_holds_its_values() {
    let row = |second: i64, value: f64| format!("\n{},{value}", 1_714_521_600 + second);
    let changing: String =
        (0..10).map(|hour| row(3600 * hour, 8.0)).chain((40..60).map(|quarter| row(900 * quarter, 2.0))).collect();
    assert_eq!(load_kws(&[&format!("time,load_kwh{changing}")], &[]), [8.0; 60]);
    let changes = [(0, 6.0), (700, 0.0), (40_000, 3.0), (40_450, 6.0), (41_777, 1.0), (42_000, 2.0)]
        .map(|(second, kw)| row(second, kw))
        .concat();
    let cleaned = with_flags(&[&format!("time,load_kw{changes}")], &[]).unwrap();
    assert_eq!(
        (cleaned.step_s, cleaned.samples[0].load_kw, cleaned.samples[30].load_kw),
        (720, 6.0 * 700.0 / 720.0, 0.0)
    );
}

#[test]
fn gzip_is_unpacked_up_to_the_limit_and_a_damaged_workbook_is_named() {
    let packed = |bytes: &[u8]| {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        std::io::Write::write_all(&mut encoder, bytes).unwrap();
        encoder.finish().unwrap()
    };
    assert_eq!(loads(&packed(hourly("load_kw", [3, 2]).as_bytes()), &zone("UTC"))[1].1, 2.0);
    let error = |bytes: &[u8]| format!("{:#}", read(&[bytes], &ReadOptions::default()).err().unwrap());
    assert!(error(&packed(&[b' '; 1 << 20]).repeat(129)).contains("unpacks to more than the limit of 128 MB"));
    assert!(error(b"PK\x03\x04 and no more").contains("0.csv: cannot read the workbook"));
}

#[test]
fn a_shifted_noon_and_sun_at_night_are_warned_of() {
    let sun =
        |floor: f64| hourly("solar_kw", (0..48).map(move |hour| (6.0 - f64::from(hour % 24 - 12).abs()).max(floor)));
    let report = |text: &str, name: &str| summary::lines(&with_flags(&[text], &[]).unwrap(), None, &zone(name));
    assert_eq!(
        report(&sun(0.0), "Europe/London"),
        ["solar: mean 1.50 kW, peak 6.00 kW, 13140 kWh a year at that mean"]
    );
    assert!(report(&sun(0.0), "Africa/Nairobi")[1].contains("highest at 15:30"));
    assert!(report(&sun(1.0), "Europe/London")[1].contains("at night"));
}

#[test]
fn an_hour_may_have_numbered_parts() {
    let rows: String = (0..96).map(|row| format!("\n2024-05-01,{},{},{}", row / 4 + 1, row % 4 + 1, row % 3)).collect();
    let expected: Vec<f64> = (0..96).map(|row| f64::from(row % 3)).collect();
    assert_eq!(load_kws(&[&format!("Date,Hour,Interval,load_kw{rows}")], &["--timezone", "UTC"]), expected);
}

#[test]
fn solar_that_is_silent_every_night_is_zero_then_but_one_outage_is_a_gap() {
    let load = hourly("load_kw", [5, 6].repeat(36));
    let rows_with = |is_logged: &dyn Fn(usize) -> bool| {
        let row = |h: usize| format!("\n{},{}", hour(h), 6usize.saturating_sub((h % 24).abs_diff(12)));
        let solar = format!("time,solar_kw{}", (0..72).filter(|&h| is_logged(h)).map(row).collect::<String>());
        with_flags(&[&load, &solar], &[]).unwrap().samples
    };
    let by_day = rows_with(&|h| (7..18).contains(&(h % 24)));
    assert_eq!((by_day.len(), by_day[17].solar_kw, by_day[29].solar_kw), (59, 0.0, 6.0));
    assert_eq!(rows_with(&|h| !(30..42).contains(&h)).len(), 60);
}

#[test]
fn a_total_that_stalls_and_catches_up_is_no_spike() {
    let stalled = |hours: usize| {
        let totals = (0..60).map(|h| 5000 + 10 * if (20..20 + hours).contains(&h) { 20 } else { h });
        load_kws(&[&hourly("Load kWh", totals)], &["--running-totals"])
    };
    assert_eq!(stalled(4), [10.0; 59]);
    assert_eq!(stalled(9), [10.0; 50]);
}

#[test]
fn whether_the_grid_was_there_is_a_share_that_may_be_unknown() {
    let rows = "time,load_kw,Grid Available\n2024-01-01T00:00Z,5,\n2024-01-01T00:30Z,5,1\n2024-01-01T01:00Z,5,0\n2024-01-01T01:30Z,5,1\n";
    let (hours, _) = read(&[rows.as_bytes()], &ReadOptions::default())
        .unwrap()
        .for_site(&crate::testing::tiny_plant(""), Purpose::Import)
        .unwrap();
    assert_eq!(hours.iter().map(|hour| hour.grid_available).collect::<Vec<_>>(), [Some(1.0), Some(0.5)]);
    let error = read(&[rows.replace("5,0", "5,230").as_bytes()], &ReadOptions::default()).err().unwrap();
    assert!(format!("{error:#}").contains("must be 1 while the grid was there"), "{error:#}");
}

/// Two rows under `headings`, at 13:00 and 13:30, each with `values`.
fn under(headings: &str, values: &str, options: &ReadOptions) -> Result<Vec<[f64; 2]>> {
    let text = format!("{headings}\n2024-01-31T13:00Z,{values}\n2024-01-31T13:30Z,{values}\n");
    Ok(read(&[text.as_bytes()], options)?.samples.iter().map(|sample| [sample.load_kw, sample.solar_kw]).collect())
}

#[test]
fn headings_over_several_rows_name_each_column_and_phases_add_up() {
    for (headings, values) in [
        ("Time,Load [kW],,,PV [kW]\n,L1,L2,L3,", "1,2,3,4"),
        ("Time,Load [kW],,,PV [kW],SoC\n,L1,L2,L3,1,1", "1,2,3,4,50"),
        ("v1,Load [kW],,,PV [kW]\n,I31,I31,I31,I17\n,L1-1,L2-2,L3-3,ALL", "1,2,3,4"),
        (",Load,,,PV\nTime,Phase A,Phase B,Phase C,Total\n,W,W,W,kW", "1000,2000,3000,4"),
        ("Time,PV,Load\n,kW,W\n,,L1,L2,L3", "4,1000,2000,3000"),
        ("Time,Load,,,PV,,\n,L1,L2,L3,L1,L2,L3\n,kW,kW,kW,kW,kW,kW", "1,2,3,2,1,1"),
        ("Time,Load [kW],,,PV [kW]\n,A,B,C,", "1,2,3,4"),
        ("Time,Load [kW],,,PV [kW]\n,Red,Yellow,Blue,", "1,2,3,4"),
        ("Time,Load R (kW),Load S (kW),Load T (kW),PV1 Power (kW),PV2 Power (kW)", "1,2,3,1,3"),
        ("Time,Load,PV,\n,,String 1,String 2\n,kW,kW,kW", "6,1,3"),
        ("Time,Load (kW),PV1 (kW),PV2 (kW),Total PV (kW)", "6,1,2,4"),
        ("Time,Load,,PV,\n,V,kW,kW,A", "230,6,4,17"),
        (",W,kW\nTime,Load,PV", "6000,4"),
        ("Time,Load,,,PV,\n,L1,L2,L3,,\n,kW,kW,kW,kW,", "1,2,3,4,"),
        ("Time,Load [kW],,,PV [kW]\n,L1,L2,Total,", "2,4,6,4"),
        ("Time,Load [kW],,,PV [kW]\n,Min,Avg,Max,Avg", "1,6,9,4"),
        ("Time,Energy (kWh),\n,Load,PV", "3,2"),
        ("Time,Load,PV\n,Wh,", "3000,2000"),
        ("Time,Load,PV\n,W,kW\n,C1,C2", "6000,4"),
        ("Site,Load study,\nTime,Load (K W),PV (kilo watt)", "6,4"),
        ("Time,Load L1 (kW),Load L2 (kW),Load L3 (kW),PV (kW),1st floor lamps,2nd floor lamps", "1,2,3,4,0,0"),
    ] {
        let rows = under(headings, values, &ReadOptions::default()).unwrap_or_else(|e| panic!("{headings}: {e:#}"));
        assert_eq!(rows, [[6.0, 4.0]; 2], "{headings}");
    }
}

#[test]
fn one_flag_takes_all_the_parts_of_its_name_and_a_total_of_something_else_is_not_theirs() {
    let options = ReadOptions { load: vec!["Load".into()], solar: vec!["PV".into()], ..Default::default() };
    assert_eq!(under("Time,Load A,Load B,Load C,PV1,PV2", "2,2,2,1,3", &options).unwrap(), [[6.0, 4.0]; 2]);
    for headings in ["Time,Load,PV1,PV2,Total PV export", "Time,Load,PV String 1,String 2,Lamps"] {
        let error = under(headings, "6,1,3,0", &ReadOptions::default()).expect_err(headings);
        assert!(format!("{error:#}").contains("--solar"), "{error:#}");
    }
}

#[test]
fn one_of_several_columns_under_a_name_is_never_taken_for_all() {
    for headings in [
        "Time,Load [kW],,,PV [kW]",
        "Time,Load,,,PV\n,kW,kW,kW,kW",
        "Time,Load [kW],,,PV [kW]\n,1,2,3,1",
        "Time,Load [kW],,,PV [kW]\n,U,V,W,",
        "Time,Load A (kW),Load B (kW),Lamps,PV (kW)",
        "Time,Load A (kW),Load B (kW),Load C (kWh),PV (kW)",
        "Time,Load A,B,C,PV\n,kW,kW,kW,kW",
        "Time,Load Red,Yellow,Blue,PV\n,kW,kW,kW,kW",
        "Time,Load L1,Load L2,Total shed load,PV\n,kW,kW,kW,kW",
        "Time,,Load [kW],,PV [kW]\n,L1,L2,L3,",
        "Time,Load L1,L2,L3,PV\n,kW,kW,kW,kW",
        "Time,L3,L2,Load L1,PV\n,kW,kW,kW,kW",
    ] {
        for load in [vec![], vec!["Load".to_owned()]] {
            let error = under(headings, "1,2,3,4", &ReadOptions { load, ..Default::default() }).expect_err(headings);
            assert!(format!("{error:#}").contains("--load"), "{headings}: {error:#}");
        }
    }
}

#[test]
fn a_day_without_dates_takes_its_date_from_its_name_or_title() {
    let rows: String = (1..=24).map(|hour| format!("{:02}:00,{hour}\n", hour % 24)).collect();
    let first_start = |name: &str, title: &str, rows: &str| {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join(name);
        std::fs::write(&path, format!("{title}\nTime,Load (kW)\n{rows}")).unwrap();
        let samples = read_series(&[path], &zone("UTC")).map_err(|error| format!("{error:#}"))?.samples;
        assert_eq!((samples.len(), samples[23].load_kw), (24, 24.0));
        Ok::<_, String>(format_utc(samples[0].start_s))
    };
    for (name, title) in [
        ("Energy_Balance_2024_06_03.csv", ""),
        ("plant7-20240603.csv", ""),
        ("03.06.2024 (1).csv", ""),
        ("2024-06-03_12-30-00.csv", ""),
        ("day.csv", "Day: 3 June 2024"),
        ("2024-06-03.csv", "Day 2024-06-03 exported 2024-07-01"),
    ] {
        assert_eq!(first_start(name, title, &rows).as_deref(), Ok("2024-06-03T00:00:00Z"), "{name}");
    }
    for (name, title, rows, cause) in [
        ("day.csv", "Printed on 2024-06-20", rows.clone(), "put the day in the file's name"),
        ("day.csv", "", rows.clone(), "put the day in the file's name"),
        ("03-06-2024.csv", "", rows.clone(), "--date-order"),
        ("2024-06-03.csv", "Day 2024-06-01", rows.clone(), "2024-06-01 or 2024-06-03"),
        ("2024-06-03.csv", "", rows.repeat(2), "begin again"),
    ] {
        assert!(first_start(name, title, &rows).unwrap_err().contains(cause), "{name}");
    }
}

#[test]
fn from_and_until_are_not_mixed_and_a_closing_midnight_ends_its_day() {
    let expected = [("2024-01-31T23:00:00Z".to_owned(), 1.0), ("2024-01-31T23:30:00Z".to_owned(), 2.0)];
    for text in [
        "Date from,Time from,Date until,Time until,Load kW\n31.01.2024,23:00,31.01.2024,23:30,1\n31.01.2024,23:30,01.02.2024,00:00,2",
        "Until date,Until time,From date,From time,Load kW\n31.01.2024,23:30,31.01.2024,23:00,1\n01.02.2024,00:00,31.01.2024,23:30,2",
        "Datum von,Datum bis,Zeit bis,Zeit von,Load kW\n31.01.2024,31.01.2024,23:30,23:00,1\n31.01.2024,01.02.2024,00:00,23:30,2",
        "Date,Until,Load kW\n31.01.2024,23:30,1\n31.01.2024,00:00,2",
    ] {
        assert_eq!(loads(text.as_bytes(), &zone("UTC")), expected, "{text}");
    }
}

#[test]
fn two_time_columns_must_agree_unless_one_is_plainly_a_count_from_another_year() {
    let file = |heading: &str, first_s: i64| {
        format!(
            "{heading},Local time,Load kW\n{first_s},23/06/2024 - 09:00:00,1\n{},23/06/2024 - 09:15:00,2",
            first_s + 900
        )
    };
    let (rome, true_s) = (zone("Europe/Rome"), 1_719_126_000);
    for text in [file("Time", true_s), file("Time", 740_826_000), file("Time [seconds from 2001]", 740_826_000)] {
        assert_eq!(loads(text.as_bytes(), &rome)[0].0, "2024-06-23T07:00:00Z", "{text}");
    }
    let local_as_utc = file("Time", true_s + 7200);
    assert!(format!("{:#}", read(&[local_as_utc.as_bytes()], &rome).err().unwrap()).contains("2.0 h apart"));
    let settled = ReadOptions { time: Some("Local".into()), ..rome.clone() };
    assert_eq!(loads(local_as_utc.as_bytes(), &settled)[0].0, "2024-06-23T07:00:00Z");
    let alone = read(&[b"Seconds since 2001,Load kW\n740826000,1\n740826900,2"], &rome);
    assert!(format!("{:#}", alone.err().unwrap()).contains("does not count from 1970"));
}

#[test]
fn a_column_that_claims_winter_time_in_summer_is_not_believed_unasked() {
    let file = |month: u8| {
        format!("Time,Time Zone,Load kW\n2024/{month}/03 09:00,UTC+01:00,1\n2024/{month}/03 09:05,UTC+01:00,2")
    };
    let site = ReadOptions { site_timezone: Some("Europe/Rome".into()), ..Default::default() };
    assert_eq!(loads(file(1).as_bytes(), &site)[0].0, "2024-01-03T08:00:00Z");
    assert!(format!("{:#}", read(&[file(6).as_bytes()], &site).err().unwrap()).contains("--timezone UTC+01:00"));
    let by_the_clocks = ReadOptions { ignore_zone_column: true, ..site.clone() };
    assert_eq!(loads(file(6).as_bytes(), &by_the_clocks)[0].0, "2024-06-03T07:00:00Z");
    let in_winter_time = ReadOptions { timezone: Some("UTC+01:00".into()), ..site };
    assert_eq!(loads(file(6).as_bytes(), &in_winter_time)[0].0, "2024-06-03T08:00:00Z");
}

#[test]
fn a_zone_or_a_factor_that_the_file_states_is_never_passed_over() {
    let file = |headings: &str, row: fn(u8) -> String| format!("{headings}\n{}\n{}", row(0), row(30));
    let oslo = zone("Europe/Oslo");
    for text in [
        file("Date,Time (UTC),Load kW", |minute| format!("2024-01-31,13:{minute:02},1")),
        file("Time,Zone,Load kW", |minute| format!("2024-01-31 16:{minute:02},Africa/Nairobi,1")),
        file("Time,UTC offset,Load kW", |minute| format!("2024-01-31 16:{minute:02},3,1")),
        file("Time,Timezone,Load kW", |minute| format!("2024-01-31 14:{minute:02},CET,1")),
    ] {
        assert_eq!(loads(text.as_bytes(), &oslo)[0].0, "2024-01-31T13:00:00Z", "{text}");
    }
    let two_times = file("Date,UTC,Local,Load kW", |minute| format!("2024-01-31,13:{minute:02},14:{minute:02},1"));
    assert_eq!(
        loads(two_times.as_bytes(), &ReadOptions { time: Some("Local".into()), ..oslo.clone() })[0].0,
        "2024-01-31T13:00:00Z"
    );
    for (text, cause) in [
        (two_times, "--time"),
        (file("Time,Zone,Load kW", |minute| format!("2024-01-31 16:{minute:02},EET,1")), "says \"EET\""),
        (file("Time,Timezone,Load kW", |minute| format!("2024-01-31 16:{minute:02},EAT,1")), "says \"EAT\""),
        (file("Time,Load kW\nScale,0.1", |minute| format!("2024-01-31 16:{minute:02},1")), "factors"),
        (file("Time,Load\n,0.1 kW", |minute| format!("2024-01-31 16:{minute:02},1")), "factors"),
    ] {
        assert!(format!("{:#}", read(&[text.as_bytes()], &oslo).err().expect(&text)).contains(cause), "{text}");
    }
}

#[test]
fn a_refusal_names_the_true_cause() {
    let [a, b, c] = ["2024-01-31T13:00Z", "2024-01-31T14:00Z", "2024-01-31T15:00Z"];
    let hours: String = (10..24).map(|hour| format!("2024-02-01T{hour}:00Z,2\n")).collect();
    for (text, cause) in [
        (format!("time,load_kw\n{a},\"1\n{b},2\n{c},3\n"), "line 2: a quotation mark is never closed"),
        (format!("time,load_kw\n\"{a},1\n{hours}{hours}"), "line 2: a quotation mark is never closed"),
        (format!("time;load_kw\n{a};1\n\"{b};2\n{c};3"), "line 3: a quotation mark is never closed"),
        (format!("number,load_kw\n1,5.5,{a}\n2,6.5,{b}\n"), "has no heading"),
        (format!("time,load_kw\n{a},5,5\n{b},6,5\n"), "decimal commas"),
        (",".repeat(3_000_000), "line 1: more than the limit of 1000000 columns"),
    ] {
        let error = format!("{:#}", read(&[text.as_bytes()], &zone("UTC")).err().unwrap());
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn a_unit_that_is_in_doubt_is_refused_until_a_flag_settles_it() {
    let in_kwh = hourly("load [kWh]", [1000, 500]);
    assert!(refusal(&[&in_kwh], &["--unit", "W"]).contains("--ignore-file-units"));
    assert_eq!(load_kws(&[&in_kwh], &["--unit", "W", "--ignore-file-units"]), [1.0, 0.5]);
    let mixed = with_flags(&[&hourly("load,solar_kw", ["900,2", "800,1"])], &["--unit", "W"]).unwrap();
    assert_eq!(mixed.samples[0].powers_kw(), [0.9, 2.0, 0.0]);
    assert!(mixed.notes.iter().any(|note| note.contains("--unit does not apply")));

    let bare = hourly("load", [1000, 500]);
    for title in ["All values in W", "Leistung (MW)", "# hourly energy [Wh]", "Report 2024 (W)"] {
        assert!(refusal(&[&format!("{title}\n{bare}")], &[]).contains("say which it is with --unit"), "{title}");
    }
    assert!(refusal(&[&hourly("load,grid [W]", ["9,2", "8,1"])], &[]).contains("--unit"));
    assert_eq!(load_kws(&[&hourly("load,global_rad:W", ["9,200", "8,100"])], &[]), [9.0, 8.0]);
    for title in ["Power in kW", "Cabin with 800 W of solar and 10 kWh"] {
        assert_eq!(load_kws(&[&format!("{title}\n{bare}")], &[]), [1000.0, 500.0], "{title}");
    }
}

#[test]
fn nothing_is_stored_that_the_sites_ratings_speak_against() {
    let mut plant = crate::testing::plant();
    (plant.site.peak_load_kw, plant.site.solar_kw, plant.site.wind_kw) = (Some(5.0), Some(6.0), Some(0.0));
    let verdict = |heading: &str, cells: [&str; 2], flags: &[&str]| {
        let fitted = with_flags(&[&hourly(heading, cells)], flags).unwrap().for_site(&plant, Purpose::Import);
        fitted.map_or_else(|error| error.to_string(), |_| "stored".into())
    };
    for (heading, cells, flags, outcome) in [
        ("load_kw,aurinko_kw", ["2,3", "1,2"], &[][..], "--solar none"),
        ("load_kw,aurinko_kw", ["2,3", "1,2"], &["--solar", "aurinko"], "stored"),
        ("load_kw", ["2", "1"], &["--solar", "none"], "stored"),
        ("wind_kw", ["2", "1"], &[], "stored"),
        ("load,solar", ["20,3", "10,2"], &[], "with --unit"),
        ("load,solar", ["0.002,0.003", "0.001,0.002"], &[], "with --unit"),
        ("load,solar", ["20,3", "10,2"], &["--unit", "kW"], "stored"),
        ("load,solar", ["2,0", "1,0"], &[], "stored"),
        ("load_kw,solar_kw", ["2,40", "1,30"], &[], "site.solar_kw"),
    ] {
        assert!(verdict(heading, cells, flags).contains(outcome), "{heading} {cells:?} {flags:?}");
    }
}
