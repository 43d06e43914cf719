//! Locates sensors from measured distances, and prints their positions as CSV.
//!
//!     cargo run --release --example localise -- ANCHORS.csv DISTANCES.csv SIGMA [PLOT.svg]
//!
//! ANCHORS has the columns `name,x,y`, and DISTANCES `from,to,distance`. Any name that is not an
//! anchor's is a sensor's. SIGMA is the measurements' noise. Sensors are sought in and around the
//! anchors' bounding box. `examples/data/` has a made-up pair of files.

use std::collections::HashMap;
use std::error::Error;

use bethe::{Options, SensorBuilder, Status};

type Fallible<T> = Result<T, Box<dyn Error>>;

const GRID_STEPS: usize = 20;

/// A row's three wanted cells, and its place for messages.
struct Row {
    cells: [String; 3],
    place: String,
    decimal_commas: bool,
}

impl Row {
    fn number(&self, column: usize) -> Fallible<f64> {
        let cell = &self.cells[column];
        let number = if self.decimal_commas { cell.replace(',', ".").parse::<f64>() } else { cell.parse() };
        number
            .ok()
            .filter(|number| number.is_finite())
            .ok_or_else(|| format!("{}: '{cell}' is not a number", self.place).into())
    }
}

/// Reads a table as spreadsheets save it: any common separator, titles above the header, and columns in any order.
fn read(path: &str, columns: [&str; 3]) -> Fallible<Vec<Row>> {
    let bytes = std::fs::read(path).map_err(|cause| format!("{path}: {cause}"))?;
    let (text, _, is_garbled) = encoding_rs::UTF_8.decode(&bytes);
    if is_garbled {
        return Err(format!("{path}: the text is not UTF-8 or UTF-16; save it as CSV UTF-8").into());
    }
    for separator in *b",;\t" {
        let mut reader = csv::ReaderBuilder::new()
            .delimiter(separator)
            .has_headers(false)
            .flexible(true)
            .trim(csv::Trim::All)
            .from_reader(text.as_bytes());
        let mut records = reader.records().flatten().filter(|record| record.iter().any(|cell| !cell.is_empty()));
        let find = |header: csv::StringRecord| {
            let places: Option<Vec<usize>> =
                columns.iter().map(|name| header.iter().position(|cell| cell.eq_ignore_ascii_case(name))).collect();
            places.map(|places| (places, header.len()))
        };
        let Some((places, width)) = records.find_map(find) else { continue };
        let row = |record: csv::StringRecord| {
            let place = format!("{path}: line {}", record.position().map_or(0, csv::Position::line));
            let cells = [0, 1, 2].map(|column| record.get(places[column]).unwrap_or_default().to_owned());
            if cells.contains(&String::new()) || record.iter().skip(width).any(|cell| !cell.is_empty()) {
                return Err(format!(
                    "{place}: expected a cell each for {}; is there a decimal comma?",
                    columns.join(", ")
                )
                .into());
            }
            Ok(Row { cells, place, decimal_commas: separator != b',' })
        };
        return records.map(row).collect();
    }
    Err(format!("{path}: there is no header with the columns {}", columns.join(", ")).into())
}

fn run() -> Fallible<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [anchor_file, distance_file, sigma, plot @ ..] = &arguments[..] else {
        return Err("usage: localise ANCHORS.csv DISTANCES.csv SIGMA [PLOT.svg]".into());
    };
    let sigma: f64 = sigma.parse().ok().filter(|&sigma| sigma > 0.0).ok_or("SIGMA must be a number above 0")?;
    let mut anchors = HashMap::new();
    for row in read(anchor_file, ["name", "x", "y"])? {
        if anchors.insert(row.cells[0].clone(), [row.number(1)?, row.number(2)?]).is_some() {
            return Err(format!("{}: the anchor '{}' is listed twice", row.place, row.cells[0]).into());
        }
    }
    if anchors.len() < 3 {
        return Err(format!("{anchor_file}: it takes at least three anchors to fix positions").into());
    }
    let distances = read(distance_file, ["from", "to", "distance"])?;
    let mut sensors: Vec<&String> =
        distances.iter().flat_map(|row| &row.cells[..2]).filter(|name| !anchors.contains_key(*name)).collect();
    sensors.sort();
    sensors.dedup();

    let extreme =
        |pick: fn(f64, f64) -> f64| [0, 1].map(|axis| anchors.values().map(|anchor| anchor[axis]).fold(f64::NAN, pick));
    let lower = extreme(f64::min);
    let upper = extreme(f64::max);
    let side = (upper[0] - lower[0]).max(upper[1] - lower[1]);
    // Snapping to the grid is noise too.
    let mut builder = SensorBuilder::new(sensors.len(), sigma.hypot(0.5 * side / GRID_STEPS as f64), f64::INFINITY);
    builder.grid(lower.map(|end| end - 0.1 * side), upper.map(|end| end + 0.1 * side), GRID_STEPS);
    for row in &distances {
        let [from, to, _] = &row.cells;
        let measured = row.number(2)?;
        if from == to || measured < 0.0 {
            return Err(format!("{}: expected two different names, and a distance from 0 up", row.place).into());
        }
        match (sensors.binary_search(&from), sensors.binary_search(&to)) {
            (Ok(first), Ok(second)) => builder.add_distance(first, second, measured),
            (Ok(sensor), Err(_)) => builder.add_anchor_distance(sensor, anchors[to], measured),
            (Err(_), Ok(sensor)) => builder.add_anchor_distance(sensor, anchors[from], measured),
            _ => continue,
        };
    }

    let solution = bethe::solve(&builder.build()?, &Options::new().tolerance(1e-4).trace(!plot.is_empty()))?;
    let mut out = csv::Writer::from_writer(std::io::stdout());
    out.write_record(["name", "x", "y"])?;
    for (name, [x, y]) in sensors.iter().zip(solution.positions().unwrap_or_default()) {
        // A spreadsheet would run a name that looks like a formula.
        let guard = if name.starts_with(['=', '+', '-', '@']) { "'" } else { "" };
        out.write_record([format!("{guard}{name}"), format!("{x:.4}"), format!("{y:.4}")])?;
    }
    out.flush()?;
    plot.iter().try_for_each(|path| solution.plot(path))?;
    if solution.status() == Status::Converged {
        Ok(())
    } else {
        Err(format!("the run ended as {}", solution.status()).into())
    }
}

fn main() {
    if let Err(error) = run() {
        eprintln!("error: {error}");
        std::process::exit(1);
    }
}
