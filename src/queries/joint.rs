//! The joint distributions that users ask for.

use super::question::Question;
use crate::model::Label;
use crate::note::Note;
use crate::presolve::Outcome;
use crate::refine::{Basis, Estimate, Joiner, if_it_fits};
use crate::watch::Watch;

/// The joint distribution of some variables, from [`Options::joint`](crate::Options::joint).
#[derive(Clone, Debug, PartialEq)]
pub struct Joint {
    pub(crate) scope: Vec<usize>,
    pub(crate) shape: Vec<usize>,
    pub(crate) beliefs: Vec<f64>,
    pub(crate) is_exact: bool,
}

impl Joint {
    /// The variables, as they were given.
    pub fn scope(&self) -> &[usize] {
        &self.scope
    }

    /// The state count of each variable of the scope.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// A probability for each joint state, with the last variable running fastest.
    pub fn beliefs(&self) -> &[f64] {
        &self.beliefs
    }

    /// Whether they are exact. They are if the run is, unless that did not fit the time or the memory.
    pub fn is_exact(&self) -> bool {
        self.is_exact
    }
}

/// One joint for each that the question asks for. `exact_watch` limits the search for exact ones.
pub(super) fn find_all(question: &Question, estimate: &mut Estimate, exact_watch: &Watch) -> Outcome<Vec<Joint>> {
    let joiner = Joiner::new(&question.posed, estimate, &question.watch);
    let find = |(scope, labels): (&Vec<u32>, &Vec<Label>)| {
        let labels = Label::numbers(labels);
        let mut beliefs = joiner.held_by(estimate, scope);
        if beliefs.is_none() && estimate.is_solved() {
            beliefs =
                estimate.survive("an exact joint", if_it_fits(joiner.exact(scope, exact_watch)))?.flatten().flatten();
            estimate.notes.extend(beliefs.is_none().then(|| Note::JointApproximate(labels.clone())));
        }
        let is_exact = beliefs.is_some() && estimate.basis == Basis::Exact;
        let beliefs = match beliefs {
            Some(beliefs) => beliefs,
            None => {
                let of_window = estimate.survive("a joint's window", joiner.in_a_window(scope))?.flatten();
                if of_window.is_none() && question.posed.graph.factors() > 0 {
                    estimate.notes.push(Note::JointIndependent(labels.clone()));
                }
                joiner.fitted_to(estimate, scope, of_window)
            }
        };
        Ok(Joint { scope: labels, shape: question.posed.graph.shape(scope).to_vec(), beliefs, is_exact })
    };
    question.joints.iter().zip(&question.options.joints).map(find).collect()
}
