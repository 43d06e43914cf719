//! Stim's detector error models, `.dem`.
//!
//! The variables are the observables L, the detectors D and the errors E, in that order. Each L and D is the parity of
//! the errors that flip it.

use super::tokens::{Syntax, Tokens};
use crate::decoding::ErrorList;
use crate::error::{Result, fail, quoted};
use crate::memory;
use crate::model::{Model, ModelBuilder};
use crate::watch::Watch;

pub(super) const SYNTAX: Syntax =
    Syntax { quotes: Some(['[', ']']), marks: Syntax::set_of("#(),{}^["), ..Syntax::PLAIN };
pub(super) const INSTRUCTIONS: [&str; 5] = ["error", "detector", "logical_observable", "shift_detectors", "repeat"];
const DEEPEST: usize = 32;
/// The most instructions and targets once all repeats are written out, and the largest index.
const LARGEST: u64 = 1 << 24;
const BYTES_PER_ITEM: f64 = 320.0;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Target {
    Observable(u64),
    Detector(u64),
}

enum Instruction {
    /// An error has a probability, and a declaration none.
    Mention(Option<f64>, Vec<Target>),
    Shift(u64),
    Repeat(u64, Block),
}

#[derive(Default)]
struct Block {
    instructions: Vec<Instruction>,
    size: u64,
    shift: u64,
    observables: u64,
    detectors: u64,
}

impl Block {
    fn read(tokens: &mut Tokens, depth: usize) -> Result<Self> {
        let mut block = Self::default();
        while if depth == 0 { tokens.peek().is_some() } else { !tokens.take_if("}") } {
            block.push(read_instruction(tokens, depth)?)?;
        }
        Ok(block)
    }

    /// Every count stays within `LARGEST`, so no product overflows.
    fn push(&mut self, instruction: Instruction) -> Result<()> {
        self.size += 1;
        match &instruction {
            Instruction::Mention(_, targets) => {
                self.size += targets.len() as u64;
                for target in targets {
                    match target {
                        Target::Observable(index) => self.observables = self.observables.max(index + 1),
                        Target::Detector(index) => self.detectors = self.detectors.max(self.shift + index + 1),
                    }
                }
            }
            Instruction::Shift(shift) => self.shift += shift,
            Instruction::Repeat(0, _) => {}
            Instruction::Repeat(count, body) => {
                if body.detectors > 0 {
                    self.detectors = self.detectors.max(self.shift + (count - 1) * body.shift + body.detectors);
                }
                self.observables = self.observables.max(body.observables);
                self.size += count * body.size.max(1);
                self.shift += count * body.shift;
            }
        }
        if self.size.max(self.shift).max(self.detectors) > LARGEST {
            fail!(
                Unsupported,
                "written out, the model is over the limit of {LARGEST} instructions and targets, or detectors"
            );
        }
        self.instructions.push(instruction);
        Ok(())
    }

    /// Visits each error, with the detectors' offset.
    fn run(
        &self,
        mut offset: u64,
        watch: &Watch,
        visit: &mut impl FnMut(f64, &[Target], u64) -> Result<()>,
    ) -> Result<()> {
        watch.spend(1 + self.instructions.len())?;
        for instruction in &self.instructions {
            match instruction {
                Instruction::Mention(None, _) => {}
                Instruction::Mention(Some(probability), targets) => visit(*probability, targets, offset)?,
                Instruction::Shift(shift) => offset += shift,
                Instruction::Repeat(count, body) => {
                    (0..*count).try_for_each(|turn| body.run(offset + turn * body.shift, watch, visit))?;
                    offset += count * body.shift;
                }
            }
        }
        Ok(())
    }
}

fn bounded(digits: &str, what: &str, token: &str) -> Result<u64> {
    match digits.parse::<u128>() {
        Ok(number) if number <= LARGEST.into() => Ok(number as u64),
        Ok(_) => fail!(Unsupported, "{} is over the limit of {LARGEST}", quoted(token)),
        Err(_) => fail!(Input, "expected {what}, and found {}", quoted(token)),
    }
}

fn read_count(tokens: &mut Tokens) -> Result<u64> {
    tokens.expect_on_the_line("a count")?;
    let token = tokens.word("a count")?;
    bounded(token, "a count", token)
}

fn read_instruction(tokens: &mut Tokens, depth: usize) -> Result<Instruction> {
    let name = tokens.word("an instruction or '}'")?.to_lowercase();
    if !INSTRUCTIONS.contains(&name.as_str()) {
        fail!(Input, "expected one of {}, and found {}", INSTRUCTIONS.join(", "), quoted(&name));
    }
    if let Some(tag) = tokens.peek().filter(|token| token.starts_with('[')) {
        tokens.expect(tag)?;
        if !tag.ends_with(']') || tag.contains(super::tokens::LINE_ENDS) {
            fail!(Input, "a tag is not closed on its line");
        }
    }
    let mut arguments = Vec::new();
    if tokens.take_if("(") {
        while !tokens.take_if(")") {
            arguments.push(tokens.real("an argument")?);
            tokens.take_if(",");
        }
    }
    match (name.as_str(), &arguments[..]) {
        ("repeat", _) if depth == DEEPEST => fail!(Unsupported, "repeats are nested beyond the limit of {DEEPEST}"),
        ("repeat", _) => {
            let count = read_count(tokens)?;
            tokens.expect("{")?;
            Ok(Instruction::Repeat(count, Block::read(tokens, depth + 1)?))
        }
        ("shift_detectors", _) => Ok(Instruction::Shift(read_count(tokens)?)),
        ("error", &[probability]) if (0.0..=1.0).contains(&probability) => {
            Ok(Instruction::Mention(Some(probability), read_targets(tokens)?))
        }
        ("error", _) => fail!(Input, "an error takes one probability, from 0 to 1"),
        _ => Ok(Instruction::Mention(None, read_targets(tokens)?)),
    }
}

fn read_targets(tokens: &mut Tokens) -> Result<Vec<Target>> {
    const WHAT: &str = "a target such as D0 or L0";
    let mut targets = Vec::new();
    while tokens.line_goes_on() && tokens.peek() != Some("}") {
        let token = tokens.word(WHAT)?;
        match token.split_at_checked(1) {
            // It only suggests how to take the error apart.
            Some(("^", _)) => {}
            Some(("D" | "d", index)) => targets.push(Target::Detector(bounded(index, WHAT, token)?)),
            Some(("L" | "l", index)) => targets.push(Target::Observable(bounded(index, WHAT, token)?)),
            _ => fail!(Input, "expected {WHAT}, and found {}", quoted(token)),
        }
    }
    Ok(targets)
}

fn read_program(tokens: &mut Tokens) -> Result<Block> {
    tokens.syntax = &SYNTAX;
    memory::require(16.0 * tokens.rest().len() as f64, "the model")?;
    let program = Block::read(tokens, 0)?;
    if program.instructions.is_empty() {
        fail!(Input, "the file has no instructions");
    }
    memory::require(BYTES_PER_ITEM * (program.size + program.observables + program.detectors) as f64, "the model")?;
    Ok(program)
}

/// The errors, as a decoder takes them.
pub(super) fn read_errors(tokens: &mut Tokens) -> Result<ErrorList> {
    let program = read_program(tokens)?;
    let mut errors = ErrorList::new(program.detectors as usize, program.observables as usize);
    program.run(0, tokens.watch, &mut |probability, targets, offset| {
        let mut detectors = Vec::new();
        let mut observables = Vec::new();
        for target in targets {
            match *target {
                Target::Detector(index) => detectors.push((offset + index) as u32),
                Target::Observable(index) => observables.push(index as u32),
            }
        }
        errors.add(probability, detectors, observables);
        Ok(())
    })?;
    Ok(errors)
}

pub(super) fn read(tokens: &mut Tokens) -> Result<Model> {
    let program = read_program(tokens)?;
    let Block { observables, detectors, .. } = program;
    let mut builder = ModelBuilder::new();
    let add_check = |_| builder.add_variable(2).map(|variable| vec![variable]);
    let mut checks: Vec<Vec<usize>> = (0..observables + detectors).map(add_check).collect::<Result<_>>()?;
    let mut errors = 0;
    program.run(0, tokens.watch, &mut |probability, targets, offset| {
        let error = builder.add_variable(2)?;
        errors += 1;
        for target in targets {
            let check = match target {
                Target::Observable(index) => &mut checks[*index as usize],
                Target::Detector(index) => &mut checks[(observables + offset + index) as usize],
            };
            // Two flips cancel.
            if check.pop_if(|last| *last == error).is_none() {
                check.push(error);
            }
        }
        builder.add_factor(&[error], &[0.0 - (-probability).ln_1p(), 0.0 - probability.ln()])
    })?;
    let kinds = [('L', observables), ('D', detectors), ('E', errors)];
    let names: Vec<String> =
        kinds.into_iter().flat_map(|(letter, count)| (0..count).map(move |index| format!("{letter}{index}"))).collect();
    for (scope, name) in checks.iter().zip(&names) {
        tokens.watch.spend(scope.len())?;
        builder.add_parity(scope, false).map_err(|error| error.at(name))?;
    }
    let outcomes = (observables > 0).then_some(observables as usize);
    Model { outcomes, ..builder.build() }.with_names(names, Vec::new())
}
