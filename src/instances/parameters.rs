//! The part of a built-in model's name after the colon: `50x50,sigma=5,periodic`.

use std::str::FromStr;

use crate::error::{Result, fail, suggest};
use crate::model::{Boundary, Lattice};
use crate::partition::Slab;

pub(super) struct Parameters<'a> {
    size: Option<&'a str>,
    named: Vec<(&'a str, Option<&'a str>)>,
    /// The only part of the lattice to build, or `None` to build it all.
    pub slab: Option<Slab>,
}

impl<'a> Parameters<'a> {
    /// A model that can be `periodic` is a lattice, whose size comes first.
    pub fn parse(text: &'a str, known: &[&str]) -> Result<Self> {
        let mut items = text.split(',').map(str::trim).filter(|item| !item.is_empty()).peekable();
        let size = items.next_if(|item| known.contains(&"periodic") && !item.contains('='));
        let mut named: Vec<(&str, Option<&str>)> = Vec::new();
        for item in items {
            let (name, value) =
                item.split_once('=').map_or((item, None), |(name, value)| (name.trim(), Some(value.trim())));
            if !known.contains(&name) {
                let hint = if name.parse::<u64>().is_ok() {
                    "write decimals with a point".into()
                } else {
                    suggest(name, known)
                };
                fail!(Input, "unknown parameter '{name}'; {hint}");
            }
            if named.iter().any(|given| given.0 == name) {
                fail!(Input, "'{name}' is given twice");
            }
            named.push((name, value));
        }
        Ok(Self { size, named, slab: None })
    }

    pub fn lattice(&self) -> Result<Lattice> {
        Lattice::new(&self.sides()?, Boundary::of(self.flag("periodic")?))
    }

    /// What is to be built of the lattice.
    pub fn wanted(&self) -> Result<Slab> {
        self.slab.map_or_else(|| self.lattice().map(Slab::whole), Ok)
    }

    fn sides(&self) -> Result<Vec<usize>> {
        let Some(size) = self.size else { fail!(Input, "the lattice's size comes first, such as 50x50") };
        match size.split(['x', 'X', '×']).map(|side| side.trim().parse()).collect() {
            Ok(sides) => Ok(sides),
            Err(_) => fail!(Input, "'{size}' is not a lattice size, such as 50x50"),
        }
    }

    pub fn flag(&self, name: &str) -> Result<bool> {
        if self.named.contains(&(name, None)) { Ok(true) } else { self.value(name, Some(false), "true or false") }
    }

    pub fn number(&self, name: &str, default: Option<f64>) -> Result<f64> {
        let number = self.value(name, default, "a number")?;
        if !(-1e30..=1e30).contains(&number) {
            fail!(Input, "{name} must be a number within ±1e30, not {number:?}");
        }
        Ok(number)
    }

    pub fn whole(&self, name: &str, default: u32) -> Result<u32> {
        self.value(name, Some(default), "a whole number below 2^32")
    }

    /// A parameter's value, which must be one of `words`. The first is the default.
    pub fn word(&self, name: &str, words: &[&'static str]) -> Result<&'static str> {
        let given: String = self.value(name, Some(words[0].into()), "a word")?;
        match words.iter().find(|&&word| word == given) {
            Some(word) => Ok(word),
            None => fail!(Input, "{name} must be {}, not '{given}'", words.join(" or ")),
        }
    }

    fn value<T: FromStr>(&self, name: &str, default: Option<T>, expected: &str) -> Result<T> {
        match (self.named.iter().find(|given| given.0 == name), default) {
            (Some((_, text)), _) => match text.unwrap_or("").parse() {
                Ok(value) => Ok(value),
                Err(_) => fail!(Input, "{name} must be {expected}, not '{}'", text.unwrap_or("")),
            },
            (None, Some(default)) => Ok(default),
            (None, None) => fail!(Input, "{name}=... is missing"),
        }
    }
}
