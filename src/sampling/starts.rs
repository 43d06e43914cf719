//! Where chains start: from the Bethe beliefs, at random, and at allowed joint states.

use std::ops::Range;

use crate::engine::chains::{CHAINS, Group, SampledModel, Totals};
use crate::model::{Graph, chunks};
use crate::presolve::{Outcome, Satisfier};
use crate::random::Random;
use crate::tasks;
use crate::watch::Watch;

const VARIABLES_PER_TASK: usize = 1 << 14;

/// A group whose odd chains are uniformly random. The even ones are drawn from the `marginals`, if there are any.
pub(crate) fn start(graph: &Graph, marginals: &[f64], seed: u32) -> Group {
    let mut group = Group::new(graph);
    let count = group.planes;
    let fill = |variables: Range<usize>, [words]: [&mut [u16]; 1]| {
        let mut random = Random::new((1 + variables.start as u64) << 32 | u64::from(seed));
        for (variable, planes) in variables.zip(words.chunks_exact_mut(count)) {
            let states = graph.values.range(variable);
            // Eight bits are enough for a start.
            let bytes = [random.word(), random.word()].map(u64::to_le_bytes);
            for (chain, &byte) in bytes.as_flattened().iter().enumerate() {
                let mut left = (f64::from(byte) + 0.5) / 256.0;
                let state = match marginals
                    .get(states.start..states.end - 1)
                    .filter(|_| chain % 2 == 0 && !marginals.is_empty())
                {
                    Some(all_but_the_last) => {
                        let is_passed = |probability: &f64| {
                            left -= probability;
                            usize::from(left > 0.0)
                        };
                        all_but_the_last.iter().map(is_passed).sum()
                    }
                    None => (left * states.len() as f64) as usize,
                };
                planes
                    .iter_mut()
                    .enumerate()
                    .for_each(|(digit, plane)| *plane |= ((state >> digit & 1) as u16) << chain);
            }
        }
    };
    let span = |variables: Range<usize>| count * variables.start..count * variables.end;
    tasks::run_on(chunks(0..graph.variables(), VARIABLES_PER_TASK), span, [&mut group.words], fill);
    group
}

/// Gives each chain that has a forbidden entry the states of one that has none, or else those that a SAT solver
/// finds. Returns whether any needed that.
pub(super) fn make_allowed(model: &SampledModel, groups: &mut [(&mut Group, &Totals)], watch: &Watch) -> Outcome<bool> {
    let chains = (0..groups.len()).flat_map(|group| (0..CHAINS).map(move |chain| (group, chain)));
    let (allowed, forbidden): (Vec<_>, Vec<_>) =
        chains.partition(|&(group, chain)| groups[group].1.violations[chain] == 0.0);
    if forbidden.is_empty() {
        return Ok(false);
    }
    let found =
        if allowed.is_empty() { satisfy(model, &Vec::from_iter(groups[0].0.states(0)), watch)? } else { Vec::new() };
    let mut donors = allowed.iter().cycle();
    for (group, chain) in forbidden {
        let states: Vec<usize> =
            donors.next().map_or_else(|| found.clone(), |&(group, chain)| groups[group].0.states(chain).collect());
        groups[group].0.set_states(chain, states.into_iter());
    }
    Ok(true)
}

fn satisfy(model: &SampledModel, hint: &[usize], watch: &Watch) -> Outcome<Vec<usize>> {
    let mut satisfier = Satisfier::new(&model.unrolled(|gate| gate.is_narrow())?, hint, watch)?;
    loop {
        if let Some(states) = satisfier.search(u64::MAX)? {
            return Ok(states);
        }
        watch.check()?;
    }
}
