//! GeNIe's `.xdsl`, with tables, deterministic nodes and noisy-MAX.

use super::xml::Element;
use super::{Family, Network, ROUNDED_SUM, unsupported};
use crate::error::{Result, fail, quoted};
use crate::io::tokens::Tokens;
use crate::model::{Input, Logic, Model, OwnedGate};
use crate::note::Note;

const KINDS: [&str; 3] = ["cpt", "deterministic", "noisymax"];
/// A noisy-OR with more parents is declared, and not written out.
const MOST_PARENTS_IN_A_TABLE: usize = 8;

fn id(element: &Element) -> Result<&str> {
    let Some(id) = element.attribute("id") else { fail!(Input, "the element {} has no id", quoted(&element.tag)) };
    Ok(id)
}

pub(in crate::io) fn read(tokens: &mut Tokens) -> Result<Model> {
    let mut network = Network::for_text(tokens.rest())?;
    let root = Element::read(tokens, "smile")?;
    let nodes = &root.one("nodes")?.children;
    for node in nodes {
        tokens.last = node.offset;
        if !KINDS.contains(&node.tag.as_str()) {
            return Err(unsupported(id(node)?, &node.tag));
        }
        if node.attribute("dynamic").is_some() {
            fail!(Unsupported, "node {} is part of a dynamic network; unroll that first", quoted(id(node)?));
        }
        let states = node.all(&["state"]).map(|state| id(state).map(String::from));
        network.add_node(id(node)?.into(), states.collect::<Result<_>>()?)?;
    }
    let mut programs = root.all(&["extensions"]).flat_map(|extensions| extensions.all(&["genie"]));
    let is_from_agrum =
        programs.any(|genie| genie.attribute("app").is_some_and(|app| app.to_lowercase().contains("agrum")));
    for node in nodes {
        tokens.last = node.offset;
        let mut parents: Vec<&str> = node.all(&["parents"]).flat_map(|list| list.text().split_whitespace()).collect();
        if is_from_agrum && parents.len() > 1 {
            parents.reverse();
            network.notes.push(Note::ReadAsPyagrum);
        }
        let family = network.family(id(node)?, &parents)?;
        tokens.watch.spend(family.entries as u32 as usize)?;
        match node.tag.as_str() {
            "cpt" => network.add_table(&family, node.one("probabilities")?.probabilities()?),
            "deterministic" => add_deterministic(&mut network, &family, node),
            _ => NoisyMax::read(&network, &family, node)?.add_to(&mut network, &family),
        }?;
    }
    network.finish()
}

fn add_deterministic(network: &mut Network, family: &Family, node: &Element) -> Result<()> {
    let outcomes: Vec<&str> = node.one("resultingstates")?.text().split_whitespace().collect();
    network.check_count(family, "resulting states", family.entries / family.states as u64, outcomes.len())?;
    let entry =
        |(row, name): (usize, &str)| Ok(((row * family.states + network.state(family.child, name)?) as u64, 0.0));
    let entries: Vec<(u64, f64)> = outcomes.into_iter().enumerate().map(entry).collect::<Result<_>>()?;
    network.builder.add_sparse_factor(&family.scope, &entries)
}

/// Each parent, and the leak, draws a state for the child, which takes the first of those that were drawn.
struct NoisyMax {
    /// For each state of each parent, and then for the leak: the probability of drawing each state or a later one.
    tails: Vec<Vec<Vec<f64>>>,
}

impl NoisyMax {
    fn read(network: &Network, family: &Family, node: &Element) -> Result<Self> {
        let parents = &family.scope[..family.scope.len() - 1];
        let counts: Vec<usize> = parents.iter().map(|&parent| network.nodes[parent].states.len()).collect();
        let columns: usize = counts.iter().sum();
        let parameters = node.one("parameters")?.probabilities()?;
        network.check_count(family, "parameters", ((columns + 1) * family.states) as u64, parameters.len())?;
        // For each column of parameters, the parent's state that it belongs to. With no list they are in order.
        let listed = node.all(&["strengths"]).flat_map(|list| list.text().split_whitespace());
        let mut strengths: Vec<Option<usize>> = listed.map(|strength| strength.parse().ok()).collect();
        if strengths.is_empty() {
            strengths.extend(counts.iter().flat_map(|&count| (0..count).map(Some)));
        }
        network.check_count(family, "strengths", columns as u64, strengths.len())?;
        strengths.push(Some(0));
        let mut columns = strengths.into_iter().zip(parameters.chunks(family.states));
        let mut tails = Vec::new();
        for count in counts.into_iter().chain([1]) {
            let mut own = vec![Vec::new(); count];
            for (strength, column) in columns.by_ref().take(count) {
                let Some(tail) = strength.and_then(|state| own.get_mut(state)).filter(|tail| tail.is_empty()) else {
                    fail!(
                        Input,
                        "the strengths of node {} do not list each state of each parent once",
                        network.name(family.child)
                    );
                };
                *tail = column.to_vec();
                (1..tail.len()).rev().for_each(|state| tail[state - 1] += tail[state]);
                let sum = tail[0];
                if (sum - 1.0).abs() > ROUNDED_SUM {
                    fail!(
                        Input,
                        "a column of the parameters of node {} sums to {sum}, and not to 1",
                        network.name(family.child)
                    );
                }
                tail.iter_mut().for_each(|fraction| *fraction /= sum);
            }
            tails.push(own);
        }
        Ok(Self { tails })
    }

    /// The node as a noisy-OR, if all its variables have two states, and each parent has one in which it does nothing.
    fn as_gate(&self) -> Option<OwnedGate> {
        let (leak, parents) = self.tails.split_last()?;
        let &[_, silence] = &leak[0][..] else { return None };
        let input = |tails: &Vec<Vec<f64>>| {
            let idle = tails.iter().position(|tail| tail[1] == 1.0).filter(|_| tails.len() == 2)?;
            Some(Input { active: 1 - idle, chance: 1.0 - tails[1 - idle][1] })
        };
        let costs = [0.0 - (-silence).ln_1p(), 0.0, 0.0 - silence.ln(), f64::INFINITY];
        Some(OwnedGate::new(Logic::Any, parents.iter().map(input).collect::<Option<_>>()?, &costs))
    }

    fn add_to(&self, network: &mut Network, family: &Family) -> Result<()> {
        if let Some(gate) = self.as_gate().filter(|gate| gate.circuit.inputs.len() > MOST_PARENTS_IN_A_TABLE) {
            return network.builder.add_gate(&family.scope, &gate);
        }
        network.builder.checked_scope(&family.scope)?;
        let mut table = network.unlisted_table(family, 1.0)?;
        for (mut rest, row) in table.chunks_mut(family.states).enumerate() {
            for tails in self.tails.iter().rev() {
                row.iter_mut().zip(&tails[rest % tails.len()]).for_each(|(product, tail)| *product *= tail);
                rest /= tails.len();
            }
            (1..row.len()).for_each(|state| row[state - 1] -= row[state]);
        }
        network.add_table(family, table)
    }
}
