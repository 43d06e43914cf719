//! A solution, for people.

use crate::command::terminal::{cost_figure, figure, grouped, say, with_error};
use crate::internal::{self, DecodedFile, printable, state_word, variable_word};
use crate::{BestState, CaseResults, Decoder, Joint, Model, Observable, Solution, Status};

/// Unless others are asked for, the summary lists the first marginals, each up to a number of states.
const LISTED_VARIABLES: usize = 12;
const LISTED_STATES: usize = 12;
const LISTED_CASES: usize = 10;
const LISTED_FOR_A_CASE: usize = 4;
const HEADING_WIDTH: usize = 13;
const LINE_WIDTH: usize = 110;
const LISTED_JOINT_STATES: usize = 32;

fn line(name: &str, value: String) {
    say(printable(&format!("{name:HEADING_WIDTH$} {value}")));
}

/// Breaks lines only between `pieces`.
fn wrapped<T: AsRef<str>>(mut name: &str, pieces: impl IntoIterator<Item = T>, gap: &str) {
    let mut text = String::new();
    for piece in pieces {
        let width = name.chars().count().max(HEADING_WIDTH) + 1 + text.chars().count() + gap.len();
        if !text.is_empty() && width + piece.as_ref().chars().count() > LINE_WIDTH {
            line(std::mem::take(&mut name), std::mem::take(&mut text));
        }
        text = if text.is_empty() { piece.as_ref().into() } else { text + gap + piece.as_ref() };
    }
    line(name, text);
}

fn list_notes<'a>(notes: impl IntoIterator<Item = &'a String>) {
    notes.into_iter().for_each(|note| wrapped("note", note.split(' '), " "));
}

/// The places of variables that the library has taken.
fn places(model: &Model, labels: &[usize]) -> Vec<usize> {
    labels.iter().flat_map(|&label| model.variable_of(label)).collect()
}

fn list_marginals(solution: &Solution, shown: &[usize]) {
    let model = solution.model();
    let variables: Vec<usize> =
        if shown.is_empty() { (0..model.variables().min(LISTED_VARIABLES)).collect() } else { places(model, shown) };
    let most_states = if shown.is_empty() { LISTED_STATES } else { usize::MAX };
    let heading = |variable: usize| match model.names() {
        Some(names) => names[variable].clone(),
        None => format!("variable {}", variable_word(model, variable)),
    };
    let width =
        variables.iter().map(|&variable| heading(variable).chars().count()).max().unwrap_or(0).min(LINE_WIDTH / 3);
    for (&variable, marginal) in variables.iter().zip(internal::gather_marginals(solution, &variables)) {
        let names = model.state_names(variable);
        let errors = internal::errors_of_marginal(solution, variable);
        let piece = |(state, &probability): (usize, &f64)| {
            let figure = with_error(probability, errors.get(state).copied().unwrap_or(0.0));
            names.map_or(figure.clone(), |names| format!("{} {figure}", names[state]))
        };
        let pieces = marginal.iter().enumerate().take(most_states).map(piece);
        let pieces = pieces.chain((marginal.len() > most_states).then(|| "...".into()));
        wrapped(&format!("{:width$}", heading(variable)), pieces, if names.is_some() { "  " } else { " " });
    }
    if shown.is_empty()
        && (variables.len() < model.variables() || variables.iter().any(|&own| model.states(own) > most_states))
    {
        line(
            "",
            format!(
                "... -o FILE.csv writes all {} marginals, and --show A,B,C shows others",
                grouped(model.variables())
            ),
        );
    }
}

pub fn summarise_cases(results: &CaseResults, model: &Model) {
    let mut counts = std::collections::BTreeMap::<String, usize>::new();
    results.rows().for_each(|(_, figures, _)| *counts.entry(figures.status().to_string()).or_default() += 1);
    let counts: Vec<String> = counts.iter().map(|(status, count)| format!("{} {status}", grouped(count))).collect();
    line("cases", counts.join(", "));
    let exact = results.rows().filter(|(_, figures, _)| figures.is_exact()).count();
    line("answers", format!("{} exact, {} approximate", grouped(exact), grouped(results.rows().len() - exact)));
    if exact < results.rows().len() {
        line("", "only a few cases are checked, and any may be far off; on a small network, use --solver exact".into());
    }
    for (name, figures, marginals) in results.rows().take(LISTED_CASES) {
        let likeliest = |(&variable, marginal): (&usize, &Vec<f64>)| {
            let state = (0..marginal.len()).rev().max_by(|&a, &b| marginal[a].total_cmp(&marginal[b])).unwrap_or(0);
            format!("{}={} {:.4}", variable_word(model, variable), state_word(model, variable, state), marginal[state])
        };
        let pieces = results.variables().iter().zip(marginals).take(LISTED_FOR_A_CASE).map(likeliest);
        wrapped(&format!("case {name}"), [figures.status().to_string()].into_iter().chain(pieces), "  ");
    }
    line("", "-o FILE.csv writes a row for each case, and --show A,B,C chooses the variables".into());
    list_notes(results.notes());
}

fn list_joint(joint: &Joint, model: &Model) {
    let scope = places(model, joint.scope());
    let names: Vec<String> = scope.iter().map(|&variable| variable_word(model, variable)).collect();
    let kind = if joint.is_exact() { "exact" } else { "approximate" };
    line("joint", format!("of {}, {kind}", names.join(",")));
    for (position, probability) in joint.beliefs().iter().enumerate().take(LISTED_JOINT_STATES) {
        let mut states = joint.shape().to_vec();
        states.iter_mut().rev().fold(position, |rest, state| rest / std::mem::replace(state, rest % *state));
        let words: Vec<String> =
            scope.iter().zip(states).map(|(&variable, state)| state_word(model, variable, state)).collect();
        line("", format!("{}  {probability:.6}", words.join(",")));
    }
    if joint.beliefs().len() > LISTED_JOINT_STATES {
        line("", format!("... -o FILE.json writes all {}", grouped(joint.beliefs().len())));
    }
}

fn describe(model: &Model) {
    line(
        "model",
        format!("{}, {}", counted(model.variables() as u64, "variable"), counted(model.factors() as u64, "factor")),
    );
}

fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", grouped(count), if count == 1 { "" } else { "s" })
}

pub fn summarise_best(best: &BestState, shown: &[usize]) {
    const LISTED: usize = 60;
    let model = best.model();
    line("status", best.status().to_string());
    describe(model);
    let figure = |value: f64| cost_figure(value, if best.cost() == 0.0 { 1.0 } else { best.cost().abs() });
    if best.cost().is_finite() {
        line("cost", figure(best.cost()));
    }
    if best.lower_bound().is_finite() {
        let gap = best.cost() - best.lower_bound();
        let meaning = match best.status() {
            Status::Optimal if gap <= 0.5e-6 * best.cost().abs().min(1.0) || figure(gap) == figure(0.0) => {
                ", so no state is better".into()
            }
            _ if gap.is_finite() => format!(", so no state is better by more than {}", figure(gap)),
            _ => String::new(),
        };
        line("lower bound", figure(best.lower_bound()) + &meaning);
    }
    line("search", format!("{} on {}", counted(best.iterations(), "iteration"), best.device()));
    line("time", format!("{:.3} s to build, {:.3} s to solve", best.build_seconds(), best.solve_seconds()));
    if let Some(states) = best.states() {
        let variables = if shown.is_empty() { (0..states.len().min(LISTED)).collect() } else { places(model, shown) };
        let is_plain = shown.is_empty() && model.names().is_none() && model.labels().is_none();
        let piece = |&variable: &usize| match state_word(model, variable, states[variable]) {
            state if is_plain => state,
            state => format!("{}={state}", variable_word(model, variable)),
        };
        wrapped("states", variables.iter().map(piece), if is_plain { " " } else { "  " });
        if shown.is_empty() && states.len() > LISTED {
            line("", format!("... -o FILE.csv writes all {}, and --show A,B,C shows others", grouped(states.len())));
        }
    }
    list_notes(best.notes());
}

pub fn summarise_decoding(decoded: &DecodedFile, decoder: &Decoder) {
    line("status", decoded.status.to_string());
    line(
        "code",
        format!(
            "{}, {} to predict",
            counted(decoder.detectors() as u64, "detector"),
            counted(decoder.outputs() as u64, "bit")
        ),
    );
    line("shots", format!("{} with a correction that meets the syndrome", grouped(decoded.shots - decoded.impossible)));
    line("time", format!("{:.3} s on {}", decoded.seconds, decoder.device()));
    list_notes(decoded.notes());
}

pub fn summarise_samples(solution: &Solution, temperature: f64, shown: &[usize]) {
    let model = solution.model();
    let of =
        |observable, unit: f64| solution.figure(observable).map(|own| with_error(unit * own.value, unit * own.error));
    let list = |heading: &str, figures: &[(&str, Observable)]| {
        let pieces: Vec<String> =
            figures.iter().filter_map(|&(name, own)| Some(format!("{name}{}", of(own, 1.0)?))).collect();
        if !pieces.is_empty() {
            line(heading, pieces.join(", "));
        }
    };
    line("status", solution.status().to_string());
    if !solution.marginals().is_empty() {
        let kind = if solution.is_exact() { "exact marginals and ln Z" } else { "from Markov chains" };
        line("answer", format!("{kind}; a bracket holds one standard error, in the last digits"));
    }
    describe(model);
    if let Some(updates @ 1..) = solution.updates() {
        let place = format!("on {} ({} kernels)", solution.device(), solution.kernels());
        line("chains", format!("{}, {} {place}", counted(solution.iterations(), "sweep"), counted(updates, "update")));
    }
    list("ln Z", &[("", Observable::LogZ)]);
    if let (Some(total), Some(each)) =
        (of(Observable::Energy, 1.0), of(Observable::Energy, temperature / model.variables().max(1) as f64))
    {
        line("energy", format!("{total} in units of T, or {each} for one variable"));
    }
    list("entropy", &[("", Observable::Entropy)]);
    list("specific heat", &[("", Observable::SpecificHeat)]);
    if model.names().is_none() {
        list(
            "spins",
            &[
                ("mean ", Observable::MeanSpin),
                ("mean square ", Observable::MeanSquareSpin),
                ("square overlap ", Observable::OverlapSquare),
            ],
        );
        list(
            "magnetisation",
            &[
                ("absolute ", Observable::AbsMagnetisation),
                ("susceptibility ", Observable::Susceptibility),
                ("Binder ", Observable::Binder),
            ],
        );
    }
    if let [_, first, .., last] = solution.spin_correlations() {
        let [near, far] = [first, last].map(|own| with_error(own.value, own.error));
        line("correlation", format!("{near} at distance 1, {far} at {}", solution.spin_correlations().len() - 1));
    }
    line("time", format!("{:.3} s to prepare, {:.3} s to sample", solution.build_seconds(), solution.solve_seconds()));
    if !solution.marginals().is_empty() {
        list_marginals(solution, shown);
    }
    list_notes(solution.notes());
}

pub fn summarise(solution: &Solution, temperature: f64, shown: &[usize]) {
    let small = |value: Option<f64>| {
        value.filter(|value| value.is_finite()).map_or("not finite".into(), |value| format!("{value:.2e}"))
    };
    let model = solution.model();
    line("status", solution.status().to_string());
    if solution.log_z().is_finite() {
        line("answer", internal::verdict(solution));
    }
    describe(model);
    if solution.iterations() > 0 || solution.log_z().is_finite() {
        let kernels = if matches!(solution.kernels(), "none" | "reference") {
            String::new()
        } else {
            format!(" ({} kernels)", solution.kernels())
        };
        line("solver", format!("{} on {}{kernels}", solution.method(), solution.device()));
        if internal::rank_count(solution) > 1 {
            line("ranks", grouped(internal::rank_count(solution)));
        }
        line("iterations", grouped(solution.iterations()));
        let with_any_error =
            |observable, value| with_error(value, solution.figure(observable).map_or(0.0, |own| own.error));
        line("ln Z", with_any_error(Observable::LogZ, solution.log_z()));
        if !solution.is_exact() {
            match (solution.log_z_lower().map(figure), solution.log_z_upper().map(figure)) {
                (Some(lower), Some(upper)) => line("", format!("proved to lie between {lower} and {upper}")),
                (None, Some(upper)) => line("", format!("proved to be at most {upper}")),
                _ => {}
            }
        }
        line("free energy", figure(solution.free_energy()));
        let energy = with_any_error(Observable::Energy, solution.energy());
        line("", format!("= energy {energy} - entropy {}", with_any_error(Observable::Entropy, solution.entropy())));
    }
    if solution.primal_residual().is_some() {
        line(
            "certificate",
            format!(
                "primal {}, dual {}, message gap {}",
                small(solution.primal_residual()),
                small(solution.dual_residual()),
                small(solution.message_gap())
            ),
        );
    }
    if let (Some(mean), Some(square)) = (solution.mean_spin(), solution.mean_square_spin())
        && model.variables() > LISTED_VARIABLES
        && model.names().is_none()
    {
        line("spins", format!("mean {}, mean square {}", figure(mean), figure(square)));
    }
    if let Some(rmsd) = solution.rmsd() {
        line("RMSD", format!("{rmsd:.4}"));
    }
    if let Some(cost) = solution.joint_cost() {
        line("joint cost", figure(cost));
    }
    if model.is_quantum() && model.variables() > 0 && solution.energy().is_finite() {
        let energy = temperature * solution.energy() / model.variables() as f64;
        line("energy / site", format!("{}, in the units of the Hamiltonian", figure(energy)));
    }
    for (name, means) in
        [("magnetisation", solution.magnetisation()), ("staggered", solution.staggered_magnetisation())]
    {
        if let Some([x, y, z]) = means {
            line(name, format!("X {}, Y {}, Z {}", figure(x), figure(y), figure(z)));
        }
    }
    line("time", format!("{:.3} s to build, {:.3} s to solve", solution.build_seconds(), solution.solve_seconds()));
    if !model.is_quantum() && !solution.marginals().is_empty() {
        list_marginals(solution, shown);
    }
    solution.joints().iter().for_each(|joint| list_joint(joint, model));
    list_notes(solution.notes());
}
