//! Hugin's NET language, `.net`.

use super::{Network, probability, unsupported};
use crate::error::{Result, fail, quoted};
use crate::io::tokens::{Syntax, Tokens};
use crate::model::Model;
use crate::model::names::repeated;
use crate::note::Note;

pub(in crate::io) const SYNTAX: Syntax =
    Syntax { comments: &[("%", None)], quotes: Some(['"'; 2]), marks: Syntax::set_of("{}();|=%\"") };
/// pyAgrum puts no quotes around states, even one like `[0;1[`.
const IN_A_LIST: Syntax = Syntax { marks: Syntax::set_of("()%\""), ..SYNTAX };

pub(in crate::io) fn read(tokens: &mut Tokens) -> Result<Model> {
    tokens.syntax = &SYNTAX;
    let mut network = Network { divides_rows: true, ..Network::for_text(tokens.rest())? };
    while let Some(keyword) = tokens.next() {
        let mut kind = keyword.to_lowercase();
        if kind == "discrete" {
            kind = tokens.word("the kind of node")?.to_lowercase();
        }
        match kind.as_str() {
            "net" => read_attributes(tokens, |_, _| Ok(false))?,
            "node" => read_node(tokens, &mut network)?,
            "potential" => read_potential(tokens, &mut network)?,
            "continuous" | "decision" | "utility" | "function" | "temporal" | "instance" => {
                tokens.take_if("node");
                return Err(unsupported(&tokens.name("the node's name")?, &kind));
            }
            "class" => fail!(Unsupported, "this is a class of an object-oriented network; save it as a flat one"),
            _ => fail!(Input, "expected net, node or potential, and found {}", quoted(keyword)),
        }
    }
    let bare: Vec<String> =
        network.nodes.iter().filter(|node| node.parents.is_none()).map(|node| node.name.clone()).collect();
    for name in &bare {
        let family = network.family(name, &[""; 0])?;
        network.add_table(&family, vec![1.0 / family.states as f64; family.states])?;
    }
    if let Some(first) = bare.first() {
        network.notes.push(Note::UniformNodes { nodes: bare.len(), first: quoted(first) });
    }
    network.finish()
}

/// A block of `name = value;`. `take` is given each name in lower case, and says whether it has read the value.
fn read_attributes(tokens: &mut Tokens, mut take: impl FnMut(&str, &mut Tokens) -> Result<bool>) -> Result<()> {
    tokens.expect("{")?;
    while !tokens.take_if("}") {
        let name = tokens.name("an attribute or '}'")?.to_lowercase();
        tokens.expect("=")?;
        if take(&name, tokens)? { tokens.expect(";") } else { tokens.skip_past(";") }?;
    }
    Ok(())
}

fn read_list(tokens: &mut Tokens) -> Result<Vec<String>> {
    tokens.expect("(")?;
    tokens.syntax = &IN_A_LIST;
    let mut items = Vec::new();
    while !tokens.take_if(")") {
        items.push(tokens.name("a state or ')'")?);
    }
    tokens.syntax = &SYNTAX;
    Ok(items)
}

fn read_node(tokens: &mut Tokens, network: &mut Network) -> Result<()> {
    let name = tokens.name("the node's name")?;
    let mut states = Vec::new();
    let mut values = Vec::new();
    read_attributes(tokens, |attribute, tokens| {
        match attribute {
            "states" => states = read_list(tokens)?,
            "state_values" => values = read_list(tokens)?,
            _ => return Ok(false),
        }
        Ok(true)
    })?;
    // Labels are only for show, and may be empty or alike.
    if repeated(&states).is_some() || states.contains(&String::new()) {
        let has_values = values.len() == states.len() && repeated(&values).is_none();
        states = if has_values { values } else { (0..states.len()).map(|state| state.to_string()).collect() };
    }
    network.add_node(name, states)
}

fn read_potential(tokens: &mut Tokens, network: &mut Network) -> Result<()> {
    tokens.expect("(")?;
    let child = tokens.name("the node's name")?;
    let mut parents = Vec::new();
    if !tokens.take_if(")") {
        tokens.expect("|")?;
        while !tokens.take_if(")") {
            parents.push(tokens.name("a parent or ')'")?);
        }
    }
    let family = network.family(&child, &parents)?;
    let mut table = None;
    let mut has_formula = false;
    read_attributes(tokens, |attribute, tokens| {
        has_formula |= attribute == "model_data";
        if attribute == "data" {
            let values = table.insert(Vec::new());
            while tokens.peek() != Some(";") {
                match tokens.word("a probability")? {
                    "(" | ")" => {}
                    token => values.push(probability(token)?),
                }
            }
        }
        Ok(attribute == "data")
    })?;
    let table = match table {
        Some(table) => table,
        None if has_formula => {
            fail!(Unsupported, "node {} has a formula and no table; save the network with its tables", quoted(&child))
        }
        None => network.unlisted_table(&family, 1.0 / family.states as f64)?,
    };
    network.add_table(&family, table)
}
