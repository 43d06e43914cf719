//! The decoder against brute force, and its files.

use bethe::{Decoder, Device, ErrorKind, Monitor, Options};

use crate::support::{Folder, all_devices, noise};

/// Three detectors in a row. The last has no errors, and the observable is flipped at the first end.
const CHAIN: &str = "error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1\ndetector D2\n";

/// A check matrix of up to 16 errors, with sets of errors and of checks as the bits of a number.
struct Matrix {
    checks: usize,
    columns: Vec<Vec<usize>>,
    priors: Vec<f64>,
}

impl Matrix {
    /// Some errors are impossible, certain or likelier than not.
    fn random(seed: u64) -> Self {
        let mut draw = noise(seed);
        let checks = 5 + seed as usize % 4;
        let columns = (0..11).map(|_| (0..checks).filter(|_| draw() > 0.4).collect()).collect();
        let priors = (0..11).map(|_| match draw() {
            ..-0.95 => 0.0,
            ..-0.9 => 1.0,
            ..-0.8 => 0.9,
            other => 0.01 + 0.1 * other.abs(),
        });
        Self { checks, columns, priors: priors.collect() }
    }

    fn syndrome(&self, errors: usize) -> usize {
        let columns = self.columns.iter().enumerate().filter(|(error, _)| errors >> error & 1 == 1);
        columns.flat_map(|(_, column)| column).fold(0, |syndrome, check| syndrome ^ 1 << check)
    }

    fn probability(&self, errors: usize) -> f64 {
        self.priors.iter().enumerate().map(|(error, p)| if errors >> error & 1 == 1 { *p } else { 1.0 - p }).product()
    }
}

#[test]
fn every_correction_meets_its_syndrome_and_is_nearly_always_the_likeliest() {
    let mut chance_of_a_miss = 0.0;
    for seed in 0..24 {
        let matrix = Matrix::random(seed);
        let mut likeliest = vec![0.0f64; 1 << matrix.checks];
        for errors in 0..1 << 11 {
            let own = &mut likeliest[matrix.syndrome(errors)];
            *own = own.max(matrix.probability(errors));
        }
        let syndromes: Vec<u8> = (0..likeliest.len()).map(|syndrome| syndrome as u8).collect();
        let decode = |device: Device, threads: usize| {
            let options = Options::new().device(device).threads(threads).gpu_buffer_limit(1 << 13);
            let mut decoder = Decoder::of_matrix(matrix.checks, &matrix.columns, &matrix.priors, &options).unwrap();
            // These are remembered, and the others are not.
            decoder.decode_batch(&syndromes[threads..9]).unwrap();
            decoder.decode_batch(&syndromes).unwrap()
        };
        let found = decode(Device::Cpu, 1);
        for (syndrome, row) in found.rows.chunks(2).enumerate() {
            let errors = usize::from(u16::from_le_bytes([row[0], row[1]]));
            assert_eq!(found.impossible.contains(&syndrome), likeliest[syndrome] == 0.0);
            if likeliest[syndrome] == 0.0 {
                assert_eq!(errors, 0);
                continue;
            }
            assert!(matrix.syndrome(errors) == syndrome && matrix.probability(errors) > 0.0);
            chance_of_a_miss += likeliest[syndrome] - matrix.probability(errors);
        }
        for device in all_devices().into_iter().take_while(|_| seed < 4) {
            assert_eq!(decode(device, 3), found, "{device}");
        }
    }
    assert!(chance_of_a_miss / 24.0 < 1e-3, "{chance_of_a_miss}");
}

#[test]
fn errors_with_the_same_effect_add_up() {
    let folder = Folder::new();
    // Each error that flips the observable is the less likely, but together they have 0.26.
    let path = folder.write("m.dem", "error(0.15) D0 L0\nerror(0.2) D0\nerror(0.15) D0 D1 ^ D1 L0\n");
    assert_eq!(Decoder::load(path, None, &Options::new()).unwrap().decode_batch(&[1]).unwrap().rows, [1]);
}

#[test]
fn a_stop_and_bad_rows_are_errors_that_leave_the_decoder_whole() {
    let mut decoder = Decoder::of_matrix(2, &[vec![0], vec![0, 1]], &[0.1; 2], &Options::new()).unwrap();
    assert!(decoder.decode_batch(&[0b100]).unwrap_err().to_string().contains("beyond its 2 detectors"));
    let monitor = Monitor::new();
    monitor.stop();
    decoder.set_monitor(monitor);
    assert_eq!(decoder.decode_batch(&[0b10]).unwrap_err().kind(), ErrorKind::Stopped);
    decoder.set_monitor(Monitor::new());
    assert_eq!(decoder.decode_batch(&[0b10]).unwrap().rows, [0b11]);
}

#[test]
fn every_format_of_shots_gives_the_same_predictions() {
    let folder = Folder::new();
    folder.write("m.dem", CHAIN);
    let in_utf16: Vec<u8> = "\u{feff}100\r\n000\r\n010\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
    let files: [(&str, &[u8]); 8] = [
        ("a.01", b"100\n000\n010"),
        ("with-observables.01", b"1001\r0000\r\r0100\r"),
        ("a.txt", &in_utf16),
        ("a.b8", &[0b1001, 0, 0b010]),
        ("a.dets", b"shot D0 L0\nshot\nshot D1\n"),
        ("a.csv", b"1,0,0\n0,0,0\n0,1,0\n"),
        ("spreadsheet.csv", b"\xef\xbb\xbfshot;\"D2\";D1;D0\r\n7;0;FALSE;TRUE\r\n8;0;0;0\r\n9;0;1;0\r\n;;;\r\n"),
        ("numpy.txt", b"1.0e+00 0.0e+00 0.0e+00\n0 0 0\n0 1 0\n"),
    ];
    for (name, contents) in files {
        folder.write(name, contents);
        let ran = folder.bethe(&format!("decode m.dem --cases {name} -o p.01 -o p.b8 -o p.dets -o p.csv"));
        assert_eq!(ran.code, 0, "{name}: {}", ran.error);
        let written = ["p.01", "p.b8", "p.dets", "p.csv"].map(|name| folder.read(name));
        assert_eq!(written, ["1\n0\n0\n", "\x01\0\0", "shot L0\nshot\nshot\n", "L0\n1\n0\n0\n"], "{name}");
    }
    assert!(folder.bethe("solve m.dem --cases a.01").out.contains("bethe decode"));
}

#[test]
fn an_impossible_shot_costs_no_other_and_a_wrong_width_names_both() {
    let folder = Folder::new();
    folder.write("m.dem", CHAIN);
    folder.write("shots.01", "100\n".repeat(5000) + "101\n100\n");
    let ran = folder.bethe("decode m.dem --cases shots.01 -o p.01 --json");
    assert_eq!((ran.code, &ran.json()["impossible_shots"]), (4, &serde_json::json!([5000])));
    let predictions = "1\n".repeat(5000) + "0\n1\n";
    assert_eq!(folder.read("p.01"), predictions);

    let wrong: [(&str, &[u8], &str); 8] = [
        (
            "wide.01",
            b"\xef\xbc\x9100\n",
            "line 1: expected 0, 1 or a name such as D0, and found a character that is not ASCII",
        ),
        ("a.01", b"100\r\n\r\n10000\r\n", "a.01: line 3: the model has 3 detectors, and this shot has 5 bits"),
        ("a.b8", &[0, 0b100000], "a.b8: shot 1: the model has 3 detectors, and this shot at least 6 bits"),
        ("a.dets", b"shot D7", "a.dets: line 1: the model has 3 detectors, and D7 needs 8"),
        ("a.csv", b"D0,D1,D2\n#N/A,0,0\n", "a.csv: line 2: expected 0 or 1 in column 1"),
        ("a.csv", b"1,0,0\n,,\n1,0,0\n", "a.csv: line 3: a row before this one has only empty cells"),
        ("a.txt", b"shot D0 D1 D2\n0 1 0 0\n", "a.txt: line 2: some lines start with 'shot'"),
        ("a.csv", b"D0,D1\n0,1\n", "3 detectors once, and this one has 2"),
    ];
    for (name, contents, message) in wrong {
        folder.write(name, contents);
        let ran = folder.bethe(&format!("decode m.dem --cases {name} -o p.01"));
        assert!(ran.code == 1 && ran.error.contains(message), "{}", ran.error);
        assert_eq!(folder.read("p.01"), predictions);
    }
}

#[test]
fn packed_shots_with_a_byte_of_observables_are_not_taken_for_more_shots() {
    let folder = Folder::new();
    folder.write("m.dem", String::from_iter((0..8).map(|detector| format!("error(0.1) D{detector} L0\n"))));
    folder.write("with.b8", Vec::from_iter((0..200u8).flat_map(|shot| [shot, shot % 2])));
    folder.write("without.b8", Vec::from_iter(0..200u8));
    assert!(folder.bethe("decode m.dem --cases with.b8 -o p.01").error.contains("seem to have 9 bits"));
    assert_eq!(folder.bethe("decode m.dem --cases without.b8 -o p.01").code, 0);
}
