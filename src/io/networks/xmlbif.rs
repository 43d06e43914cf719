//! The interchange format in XML, `.xmlbif` or `.bifxml`, in versions 0.3 and 0.2.

use super::xml::Element;
use super::{Family, Network, ROUNDED_SUM, unsupported, with_child_fastest};
use crate::error::Result;
use crate::io::tokens::Tokens;
use crate::model::Model;
use crate::note::Note;

pub(in crate::io) fn read(tokens: &mut Tokens) -> Result<Model> {
    let mut network = Network::for_text(tokens.rest())?;
    let root = Element::read(tokens, "bif")?;
    let body = root.one("network")?;
    let texts = |element: &Element, tag| element.all(&[tag]).map(|child| child.text().to_owned()).collect::<Vec<_>>();
    for variable in body.all(&["variable"]) {
        tokens.last = variable.offset;
        let name = variable.one("name")?.text();
        let is_chance = |kind: &str| ["nature", "chance", "discrete"].iter().any(|own| own.eq_ignore_ascii_case(kind));
        // Version 0.2 has an element for the type, and calls an outcome a value.
        let kind = variable.attribute("type").or(variable.all(&["type"]).next().map(Element::text));
        if let Some(kind) = kind.filter(|kind| !is_chance(kind)) {
            return Err(unsupported(name, kind));
        }
        network.add_node(name.into(), [texts(variable, "outcome"), texts(variable, "value")].concat())?;
    }
    let mut old_tables = Vec::new();
    for definition in body.all(&["definition", "probability"]) {
        tokens.last = definition.offset;
        let family = network.family(definition.one("for")?.text(), &texts(definition, "given"))?;
        tokens.watch.spend(family.entries as u32 as usize)?;
        let table = definition.one("table")?.probabilities()?;
        network.check_count(&family, "probabilities", family.entries, table.len())?;
        if definition.tag == "definition" {
            network.add_table(&family, table)?
        } else {
            old_tables.push((family, table))
        }
    }
    add_old_tables(&mut network, old_tables)?;
    network.finish()
}

/// Writers of version 0.2 run the child slowest, as JavaBayes does, or fastest. The rows' sums tell which.
fn add_old_tables(network: &mut Network, tables: Vec<(Family, Vec<f64>)>) -> Result<()> {
    let sums_to_one =
        |table: &[f64], states| table.chunks(states).all(|row| (row.iter().sum::<f64>() - 1.0).abs() <= ROUNDED_SUM);
    let turned: Vec<Vec<f64>> = tables.iter().map(|(family, table)| with_child_fastest(table, family.states)).collect();
    let fits_as_written = tables.iter().all(|(family, table)| sums_to_one(table, family.states));
    let fits_turned = tables.iter().zip(&turned).all(|((family, _), table)| sums_to_one(table, family.states));
    if fits_as_written && fits_turned && tables.iter().map(|(_, table)| table).ne(&turned) {
        network.notes.push(Note::DoubtfulXmlbifOrder);
    }
    let is_as_written = fits_as_written && !fits_turned;
    tables.into_iter().zip(turned).try_for_each(|((family, table), turned)| {
        network.add_table(&family, if is_as_written { table } else { turned })
    })
}
