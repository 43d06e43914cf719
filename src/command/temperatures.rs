//! `--temperatures`: its argument and its table.

use crate::command::job;
use crate::command::terminal::{figure, grouped, say, with_error};
use crate::{Observable, Series, Solution, internal};

const MOST: usize = 100_000;
const FORMS: &str = "expected temperatures above 0 as A,B,C or as FIRST:LAST:COUNT, with a count from 2 to 100000";

#[derive(Clone)]
pub struct Temperatures(pub Vec<f64>);

pub fn parse(text: &str) -> Result<Temperatures, &'static str> {
    let temperature =
        |word: &str| word.trim().parse().ok().filter(|&value: &f64| value > 0.0 && value.is_finite()).ok_or(FORMS);
    let [first, last, count] = text.split(':').collect::<Vec<_>>()[..] else {
        return text.split(',').map(temperature).collect::<Result<_, _>>().map(Temperatures);
    };
    let first = temperature(first)?;
    let last = temperature(last)?;
    let count: usize = count.trim().parse().ok().filter(|count| (2..=MOST).contains(count)).ok_or(FORMS)?;
    let steps = (count - 1) as f64;
    // Twelve digits, so that a step of 0.1 gives 0.3 and not 0.30000000000000004.
    let tidy = |value: f64| format!("{value:.11e}").parse().unwrap_or(value);
    Ok(Temperatures(
        (0..count).map(|step| tidy((first * (steps - step as f64) + last * step as f64) / steps)).collect(),
    ))
}

/// A header, and a row for each run. A column that is empty throughout is left out.
pub struct Table {
    header: Vec<&'static str>,
    rows: Vec<Vec<String>>,
}

impl Table {
    pub fn of_solves(series: &Series) -> Self {
        let spin = |mean: Option<f64>| mean.map_or(String::new(), figure);
        let row = |(temperature, run): (f64, &Solution)| {
            let answer = if run.is_exact() { "exact" } else { "approximate" };
            let words = [temperature.to_string(), run.status().to_string(), answer.into(), grouped(run.iterations())];
            let totals = [run.log_z(), run.energy(), run.entropy()].map(figure);
            let sites = run.model().variables() as f64;
            let of_a_site = run.model().is_quantum().then(|| temperature * run.energy() / sites);
            let along = |axis: usize| run.magnetisation().map(|means| means[axis]);
            let staggered = run.staggered_magnetisation().map(|[x, y, z]| x.hypot(y).hypot(z));
            let means = [run.mean_spin(), run.mean_square_spin(), of_a_site, along(0), along(1), along(2), staggered];
            [&words[..], &totals, &means.map(spin)].concat()
        };
        let of_totals = ["T", "status", "answer", "iterations", "ln Z", "energy / T", "entropy"];
        let header =
            [of_totals, ["mean spin", "mean square", "energy / site", "<X>", "<Y>", "<Z>", "staggered"]].concat();
        Self { header, rows: series.runs().map(row).collect() }
    }

    /// Its figures are for one variable, and a bracket holds the error in their last digits.
    pub fn of_samples(series: &Series) -> Self {
        use Observable::{AbsMagnetisation, Binder, Energy, LogZ, OverlapSquare, SpecificHeat, Susceptibility};
        let row = |(temperature, run): (f64, &Solution)| {
            let per_variable = 1.0 / run.model().variables().max(1) as f64;
            let cell = |observable, unit: f64| {
                run.figure(observable).map_or(String::new(), |own| with_error(unit * own.value, unit * own.error))
            };
            let of_bethe = internal::bethe_energy(run)
                .map_or(String::new(), |energy| format!("{:.4}", temperature * per_variable * energy));
            let status = if run.is_exact() { "exact".into() } else { run.status().to_string() };
            let first = [
                temperature.to_string(),
                status,
                cell(Energy, temperature * per_variable),
                of_bethe,
                cell(LogZ, per_variable),
            ];
            [
                first,
                [SpecificHeat, AbsMagnetisation, Susceptibility, Binder, OverlapSquare]
                    .map(|observable| cell(observable, 1.0)),
            ]
            .concat()
        };
        let header = vec![
            "T",
            "status",
            "energy / N",
            "by Bethe",
            "ln Z / N",
            "spec. heat",
            "<|m|>",
            "suscept.",
            "Binder",
            "<q^2>",
        ];
        Self { header, rows: series.runs().map(row).collect() }
    }

    fn lines(&self) -> Vec<String> {
        let header: Vec<String> = self.header.iter().map(ToString::to_string).collect();
        let rows = || std::iter::once(&header).chain(&self.rows);
        let is_used = |column: &usize| self.rows.iter().any(|row| !row[*column].is_empty());
        let width = |column: usize| (column, rows().map(|row| row[column].len()).max().unwrap_or(0));
        let columns: Vec<(usize, usize)> = (0..header.len()).filter(is_used).map(width).collect();
        let line = |row: &Vec<String>| {
            columns.iter().map(|&(column, width)| format!("{:>width$}", row[column])).collect::<Vec<_>>().join("  ")
        };
        rows().map(line).collect()
    }

    /// Prints the table, or else the series as JSON, and then the runs' notes.
    pub fn print(&self, series: &Series, as_json: bool) {
        let notes = series
            .runs()
            .flat_map(|(temperature, run)| run.notes().iter().map(move |note| format!("at {temperature}: {note}")));
        if as_json {
            say(series.to_json());
            notes.for_each(job::note);
        } else {
            self.lines().into_iter().chain(notes).for_each(say);
        }
    }
}
