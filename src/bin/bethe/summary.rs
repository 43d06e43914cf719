//! A solution, for people.

use bethe::{Joint, Solution};

use crate::terminal::{grouped, say};

/// The summary lists the marginals of a model this small.
const LISTED_VARIABLES: usize = 12;
const LISTED_JOINT_STATES: usize = 32;

pub fn figure(value: f64) -> String {
    match value {
        _ if value.is_nan() => "not finite".into(),
        // What rounds to 0 would keep its minus sign.
        _ if value.abs() <= 0.5e-6 => format!("{:.6}", 0.0),
        _ if value.abs() < 1e15 => format!("{value:.6}"),
        _ => format!("{value:.6e}"),
    }
}

fn line(name: &str, value: String) {
    say(format!("{name:13} {value}"));
}

fn list_joint(joint: &Joint) {
    let listed = |numbers: &[usize]| numbers.iter().map(usize::to_string).collect::<Vec<_>>().join(",");
    let kind = if joint.is_exact() { "exact" } else { "approximate" };
    line("joint", format!("of {}, {kind}", listed(joint.scope())));
    for (position, probability) in joint.beliefs().iter().enumerate().take(LISTED_JOINT_STATES) {
        let mut states = joint.shape().to_vec();
        states.iter_mut().rev().fold(position, |rest, state| rest / std::mem::replace(state, rest % *state));
        line("", format!("{}  {probability:.6}", listed(&states)));
    }
    if joint.beliefs().len() > LISTED_JOINT_STATES {
        line("", format!("... -o FILE.json writes all {}", grouped(joint.beliefs().len())));
    }
}

pub fn summarise(solution: &Solution) {
    let small = |value: Option<f64>| {
        value.filter(|value| value.is_finite()).map_or("not finite".into(), |value| format!("{value:.2e}"))
    };
    let model = solution.model();
    line("status", solution.status().to_string());
    if solution.log_z().is_finite() {
        line("answer", solution.verdict());
    }
    line("model", format!("{} variables, {} factors", grouped(model.variables()), grouped(model.factors())));
    if solution.iterations() > 0 || solution.log_z().is_finite() {
        let kernels = if matches!(solution.kernels(), "none" | "reference") {
            String::new()
        } else {
            format!(" ({} kernels)", solution.kernels())
        };
        line("solver", format!("{} on {}{kernels}", solution.method(), solution.device()));
        line("iterations", grouped(solution.iterations()));
        line("ln Z", figure(solution.log_z()));
        if !solution.is_exact() {
            match (solution.log_z_lower().map(figure), solution.log_z_upper().map(figure)) {
                (Some(lower), Some(upper)) => line("", format!("proved to lie between {lower} and {upper}")),
                (None, Some(upper)) => line("", format!("proved to be at most {upper}")),
                _ => {}
            }
        }
        line("free energy", figure(solution.free_energy()));
        line("", format!("= energy {} - entropy {}", figure(solution.energy()), figure(solution.entropy())));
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
    {
        line("spins", format!("mean {}, mean square {}", figure(mean), figure(square)));
    }
    if let Some(rmsd) = solution.rmsd() {
        line("RMSD", format!("{rmsd:.4}"));
    }
    if let Some(cost) = solution.joint_cost() {
        line("joint cost", figure(cost));
    }
    if let Some([x, y, z]) = solution.magnetisation() {
        line("magnetisation", format!("X {}, Y {}, Z {}", figure(x), figure(y), figure(z)));
    }
    line("time", format!("{:.3} s to build, {:.3} s to solve", solution.build_seconds(), solution.solve_seconds()));
    if model.variables() <= LISTED_VARIABLES && (1..=8 * LISTED_VARIABLES).contains(&solution.marginals().len()) {
        for variable in 0..model.variables() {
            let probabilities: Vec<String> =
                solution.marginal(variable).iter().map(|probability| format!("{probability:.6}")).collect();
            line(
                &format!("variable {}", model.labels().map_or(variable, |labels| labels[variable])),
                probabilities.join(" "),
            );
        }
    }
    solution.joints().iter().for_each(list_joint);
    solution.notes().iter().for_each(|note| line("note", note.clone()));
}
