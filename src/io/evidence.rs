//! Evidence files, hard and soft.

use std::path::Path;

use super::potential;
use super::text::{Text, Tokens};
use crate::error::{Result, fail};
use crate::watch::Watch;
use crate::{Evidence, Model};

impl Evidence {
    /// Reads `count variable state ...`, or the older form that starts with a number of cases, 1.
    pub fn load(path: impl AsRef<Path>, model: &Model) -> Result<Self> {
        parse(path.as_ref(), model, read_hard)
    }

    /// Reads a count, and then `variable states likelihood...` for each.
    pub fn load_soft(path: impl AsRef<Path>, model: &Model) -> Result<Self> {
        parse(path.as_ref(), model, read_soft)
    }
}

fn parse(path: &Path, model: &Model, read: fn(&mut Tokens, &Model) -> Result<Evidence>) -> Result<Evidence> {
    let watch = Watch::default();
    let text = Text::read(path, &watch)?;
    let mut tokens = text.tokens(&watch);
    if tokens.clone().next().is_none() {
        return Ok(Evidence::new());
    }
    let mut evidence = read(&mut tokens, model).map_err(|error| tokens.locate(error))?;
    evidence.warnings.iter_mut().for_each(|warning| *warning = format!("{}: {warning}", path.display()));
    Ok(evidence)
}

fn read_hard(tokens: &mut Tokens, model: &Model) -> Result<Evidence> {
    let mut count = tokens.whole("the number of observed variables")?;
    let rest = tokens.clone().count();
    if count == 1 && rest % 2 == 1 {
        count = tokens.whole("the number of observed variables")?;
    } else if count > 1 && Some(rest) != count.checked_mul(2) && holds_cases(tokens.clone(), count) {
        fail!(Input, "the file holds {count} cases of evidence, and one run takes one; split it");
    }
    let mut evidence = Evidence::new();
    for entry in 1..=count {
        let variable = tokens.whole(format_args!("observed variable {entry} of {count}"))?;
        let one = Evidence::new().observe(variable, tokens.whole(format_args!("the state of variable {variable}"))?);
        one.check(model)?;
        evidence = evidence.and(one);
    }
    if count == 0 && tokens.next().is_some() {
        evidence.warnings.push("warning: the count is 0, so the numbers after it were ignored".into());
    } else {
        tokens.expect_end("the last observation")?;
    }
    Ok(evidence)
}

/// Whether the rest of the file is exactly this many lists of observations.
fn holds_cases(mut tokens: Tokens, cases: usize) -> bool {
    (0..cases).all(|_| tokens.whole("").is_ok_and(|count| (0..count).all(|_| tokens.nth(1).is_some())))
        && tokens.next().is_none()
}

fn read_soft(tokens: &mut Tokens, model: &Model) -> Result<Evidence> {
    let count = tokens.whole("the number of variables")?;
    let mut evidence = Evidence::new();
    for entry in 1..=count {
        let variable = tokens.whole(format_args!("variable {entry} of {count}"))?;
        let states = tokens.whole(format_args!("the state count of variable {variable}"))?;
        let costs =
            (0..states).map(|_| potential::parse(tokens.word(format_args!("a likelihood of variable {variable}"))?));
        let one = Evidence::new().with_costs(variable, costs.collect::<Result<_>>()?);
        one.check(model)?;
        evidence = evidence.and(one);
    }
    tokens.expect_end("the last likelihood")?;
    Ok(evidence)
}
