//! The interchange format in XML, `.xmlbif` or `.bifxml`, in version 0.3.

use super::xml::Element;
use super::{Network, unsupported};
use crate::error::{Result, fail, quoted};
use crate::io::tokens::Tokens;
use crate::model::Model;

pub(in crate::io) fn read(tokens: &mut Tokens) -> Result<Model> {
    let mut network = Network::for_text(tokens.rest())?;
    let root = Element::read(tokens, "bif")?;
    let body = root.one("network")?;
    if let Some(old) = body.all(&["probability"]).next() {
        tokens.last = old.offset;
        let version = quoted(root.attribute("version").unwrap_or("0.2"));
        fail!(
            Unsupported,
            "this is version {version} of XMLBIF, whose writers order tables in different ways; save it as 0.3"
        );
    }
    let texts = |element: &Element, tag| element.all(&[tag]).map(|child| child.text().to_owned()).collect::<Vec<_>>();
    for variable in body.all(&["variable"]) {
        tokens.last = variable.offset;
        let name = variable.one("name")?.text();
        let is_chance = |kind: &str| ["nature", "chance", "discrete"].iter().any(|own| own.eq_ignore_ascii_case(kind));
        if let Some(kind) = variable.attribute("type").filter(|kind| !is_chance(kind)) {
            return Err(unsupported(name, kind));
        }
        network.add_node(name.into(), texts(variable, "outcome"))?;
    }
    for definition in body.all(&["definition"]) {
        tokens.last = definition.offset;
        let family = network.family(definition.one("for")?.text(), &texts(definition, "given"))?;
        tokens.watch.spend(family.entries as u32 as usize)?;
        network.add_table(&family, definition.one("table")?.probabilities()?)?;
    }
    network.finish()
}
