//! The interchange format for Bayesian networks, `.bif`.

use super::{Family, Network, probability, unsupported, with_child_fastest};
use crate::error::{Result, fail, quoted};
use crate::io::tokens::{Syntax, Tokens};
use crate::model::Model;

pub(in crate::io) const SYNTAX: Syntax = Syntax {
    comments: &[("//", None), ("/*", Some("*/"))],
    quotes: Some(['"'; 2]),
    marks: Syntax::set_of("{}(),;|\""),
};

pub(in crate::io) fn read(tokens: &mut Tokens) -> Result<Model> {
    tokens.syntax = &SYNTAX;
    let mut network = Network::for_text(tokens.rest())?;
    // A table may come before its variables.
    let mut tables = Vec::new();
    while let Some(keyword) = tokens.next() {
        match keyword.to_lowercase().as_str() {
            "network" => tokens.skip_past("}")?,
            "variable" => read_variable(tokens, &mut network)?,
            "probability" => {
                tables.push(tokens.clone());
                tokens.skip_past("}")?;
            }
            _ => fail!(Input, "expected network, variable or probability, and found {}", quoted(keyword)),
        }
    }
    for start in tables {
        *tokens = start;
        read_table(tokens, &mut network)?;
    }
    network.finish()
}

/// The names up to `end`, if some have brackets of their own, such as `low(1)` or `(0, 5]`. A comma within those is
/// part of its name.
fn names_with_brackets(tokens: &mut Tokens, end: &str) -> Option<Vec<String>> {
    let rest = tokens.rest();
    // A list ends before the next brace or semicolon, and no probability has a bracket.
    let stretch = &rest[..rest.find(['{', '}', ';']).map_or(rest.len(), |at| at + 1)];
    let list = &stretch[..stretch.rfind(end)?];
    if !list.contains(['(', ')']) || list.contains('"') || stretch.contains("//") || stretch.contains("/*") {
        return None;
    }
    let mut depth = 0usize;
    let is_between_names = |own: char| {
        depth = (depth + usize::from("([".contains(own))).saturating_sub(usize::from(")]".contains(own)));
        depth == 0 && ",|".contains(own)
    };
    let names =
        list.split(is_between_names).map(|name| name.trim().to_owned()).filter(|name| !name.is_empty()).collect();
    tokens.skip_bytes(list.len() + end.len());
    Some(names)
}

/// The names up to `end`. If there are `count` between commas, they may have blanks in them.
fn names(tokens: &mut Tokens, end: &str, count: Option<usize>) -> Result<Vec<String>> {
    if let Some(names) = names_with_brackets(tokens, end) {
        return Ok(names);
    }
    let mut groups: Vec<Vec<String>> = vec![Vec::new()];
    while !tokens.take_if(end) {
        match groups.last_mut().filter(|_| !tokens.take_if(",") && !tokens.take_if("|")) {
            Some(group) => group.push(tokens.name(format_args!("a name or '{end}'"))?),
            None => groups.push(Vec::new()),
        }
    }
    groups.retain(|group| !group.is_empty());
    Ok(if count == Some(groups.len()) { groups.iter().map(|group| group.join(" ")).collect() } else { groups.concat() })
}

fn read_variable(tokens: &mut Tokens, network: &mut Network) -> Result<()> {
    let name = match names_with_brackets(tokens, "{") {
        Some(parts) => parts.join(", "),
        None => tokens.name("the variable's name").and_then(|name| tokens.expect("{").map(|()| name))?,
    };
    let mut states = Vec::new();
    while !tokens.take_if("}") {
        if tokens.take_if("property") {
            tokens.skip_past(";")?;
            continue;
        }
        tokens.expect("type")?;
        let mut kind = String::new();
        while !tokens.take_if("{") && !tokens.take_if(";") {
            kind += &tokens.name("the variable's type")?.to_lowercase();
        }
        let Some(count) = kind.strip_prefix("discrete") else { return Err(unsupported(&name, &kind)) };
        let count = count.trim_matches(['[', ']']).parse().ok();
        states = names(tokens, "}", count)?;
        if count != Some(states.len()) {
            fail!(Input, "variable {} is {}, and lists {} states", quoted(&name), quoted(&kind), states.len());
        }
        tokens.take_if(";");
    }
    network.add_node(name, states)
}

/// Reads the probabilities up to the next semicolon.
fn probabilities(tokens: &mut Tokens) -> Result<Vec<f64>> {
    let mut values = Vec::new();
    loop {
        match tokens.word("a probability")? {
            ";" => return Ok(values),
            "," => {}
            token => values.push(probability(token)?),
        }
    }
}

fn read_table(tokens: &mut Tokens, network: &mut Network) -> Result<()> {
    tokens.expect("(")?;
    let scope = names(tokens, ")", None)?;
    let Some((child, parents)) = scope.split_first() else { fail!(Input, "a table names no variable") };
    let family = network.family(child, parents)?;
    let states = family.states;
    tokens.expect("{")?;
    let mut rows = Vec::new();
    let mut default = None;
    while !tokens.take_if("}") {
        let keyword = tokens.word("a row")?;
        let row = match keyword.to_lowercase().as_str() {
            "(" => Some(row_number(tokens, network, &family)?),
            "default" => None,
            "property" => {
                tokens.skip_past(";")?;
                continue;
            }
            "table" => {
                // Here the child runs slowest.
                let values = probabilities(tokens)?;
                network.check_count(&family, "probabilities", family.entries, values.len())?;
                rows.extend((0..).zip(with_child_fastest(&values, states).chunks(states).map(<[f64]>::to_vec)));
                continue;
            }
            _ => fail!(Input, "expected a row, table or default, and found {}", quoted(keyword)),
        };
        let values = probabilities(tokens)?;
        network.check_count(&family, "probabilities in a row", states as u64, values.len())?;
        match row {
            Some(row) => rows.push((row, values)),
            None => default = Some(values),
        }
    }
    rows.sort_by_key(|row| row.0);
    if rows.windows(2).any(|pair| pair[0].0 == pair[1].0) {
        fail!(Input, "node {} has a row twice", network.name(family.child));
    }
    let Some(default) = default else {
        network.check_count(&family, "rows", family.entries / states as u64, rows.len())?;
        return network.add_table(&family, rows.into_iter().flat_map(|row| row.1).collect());
    };
    let mut table = network.unlisted_table(&family, 0.0)?;
    table.chunks_mut(states).for_each(|row| row.copy_from_slice(&default));
    rows.iter().for_each(|(row, values)| table[*row as usize * states..][..states].copy_from_slice(values));
    network.add_table(&family, table)
}

fn row_number(tokens: &mut Tokens, network: &Network, family: &Family) -> Result<u64> {
    let parents = &family.scope[..family.scope.len() - 1];
    let states = names(tokens, ")", Some(parents.len()))?;
    network.check_count(family, "parents' states in a row", parents.len() as u64, states.len())?;
    let mut row: u64 = 0;
    for (&parent, name) in parents.iter().zip(&states) {
        let count = network.nodes[parent].states.len() as u64;
        row = row.saturating_mul(count).saturating_add(network.state(parent, name)? as u64);
    }
    Ok(row)
}
