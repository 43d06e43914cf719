//! How good an answer is, in a sentence for the command's summary.

use super::Solution;

/// Beyond this, a quick estimate of the exact answer's time says little.
const LONGEST_PROMISE: f64 = 600.0;
/// Refining also plans, and keeps time in hand.
const MARGIN: f64 = 3.0;

/// The first of 1, 2, 5, 10 and so on that is enough for work of about this many seconds.
fn enough_for(seconds: f64) -> f64 {
    let steps = (0..12).flat_map(|power| [1.0, 2.0, 5.0].map(|step| step * 10f64.powi(power)));
    steps.into_iter().find(|&step| step >= MARGIN * seconds).unwrap_or(seconds)
}

/// Whether the answer is exact, and else what refining would take.
pub fn verdict(solution: &Solution) -> String {
    let contents = solution.contents();
    if contents.is_exact {
        return "exact".into();
    }
    if contents.sampled.is_some() {
        return "sampled, with the standard errors shown".into();
    }
    if let Some(refinement) = contents.refinement {
        let rounds = if refinement.rounds == 1 { "1 round".into() } else { format!("{} rounds", refinement.rounds) };
        return match refinement.last_change {
            Some(change) => format!(
                "approximate, after {rounds} of refining; the last moved the marginals by {change:.1e} on average"
            ),
            None => "approximate".into(),
        };
    }
    let outlook = contents.outlook;
    let error = outlook.largest_error.map_or(String::new(), |error| format!(", with a largest error of {error:.1e}"));
    let advice = match (outlook.exact_seconds.filter(|&seconds| seconds < LONGEST_PROMISE), outlook.round_seconds) {
        (Some(seconds), _) => format!("--refine {} should make it exact", enough_for(seconds)),
        (None, Some(seconds)) => {
            format!("--refine {} or more gets nearer, and so does bethe sample", enough_for(seconds))
        }
        (None, None) => "--refine SECONDS gets nearer".into(),
    };
    let place = if contents.run.job.is_some() { "in one process, " } else { "" };
    format!("approximate{error}; {place}{advice}")
}
