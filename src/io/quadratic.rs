//! Lists of quadratic terms: dimod's `.coo`, and Gset's graphs. Variables keep their numbers, and the energy is the
//! cost.

use super::tokens::{LINE_ENDS, Tokens};
use crate::error::{Result, fail, quoted};
use crate::memory;
use crate::model::{Model, validate};

const ROOM_PER_BYTE: f64 = 24.0;
const BYTES_PER_VERTEX: f64 = 32.0;

/// A line `first second weight`.
fn read_term(tokens: &mut Tokens) -> Result<([usize; 2], f64)> {
    let first = tokens.whole("a variable's number")?;
    tokens.expect_on_the_line("a second variable")?;
    let second = tokens.whole("a variable's number")?;
    tokens.expect_on_the_line("a weight")?;
    let weight = tokens.real("a weight")?;
    validate::costs(&[weight])?;
    if tokens.line_goes_on() {
        tokens.expect_end("a term's weight")?;
    }
    Ok(([first, second], weight))
}

/// What a comment such as `# vartype=SPIN` gives, in upper case.
pub(super) fn vartype(text: &str) -> Option<String> {
    let of_line = |line: &str| {
        let comment = line.split_once('#')?.1.to_uppercase();
        Some(comment.split_once("VARTYPE")?.1.trim_start().strip_prefix(['=', ':'])?.trim().to_owned())
    };
    text.split(LINE_ENDS).find_map(of_line)
}

/// `given` is the vartype that the user has named, if any.
pub(super) fn read_coo(tokens: &mut Tokens, given: Option<&str>) -> Result<Model> {
    memory::require(ROOM_PER_BYTE * tokens.rest().len() as f64, "the model")?;
    let stated = vartype(tokens.rest());
    if let Some((stated, given)) = stated.as_deref().zip(given).filter(|(stated, given)| stated != given) {
        fail!(Input, "the file has the vartype {}, and the format says {given}", quoted(stated));
    }
    let are_spins = match stated.as_deref().or(given) {
        Some("SPIN") => true,
        Some("BINARY") => false,
        Some(other) => fail!(Unsupported, "the vartype is {}, and only SPIN and BINARY can be read", quoted(other)),
        None => fail!(
            Input,
            "the file does not say what its variables are; add the line '# vartype=SPIN' or '# vartype=BINARY', \
             or use --format coo-spin or coo-binary"
        ),
    };
    let mut terms = Vec::new();
    while tokens.peek().is_some() {
        terms.push(read_term(tokens)?);
    }
    let mut labels: Vec<usize> = terms.iter().flat_map(|term| term.0).collect();
    labels.sort_unstable();
    labels.dedup();
    let mut linear = vec![0.0; labels.len()];
    let mut edges = Vec::new();
    let mut weights = Vec::new();
    for (ends, weight) in terms {
        let ends = ends.map(|label| labels.partition_point(|&other| other < label));
        if ends[0] == ends[1] {
            linear[ends[0]] += weight;
        } else {
            edges.push(ends);
            weights.push(weight);
        }
    }
    let model = if are_spins {
        let negated = |numbers: Vec<f64>| numbers.into_iter().map(|number| -number).collect();
        Model::spins(negated(linear), &edges, negated(weights))
    } else {
        let unary = linear.into_iter().flat_map(|bias| [0.0, bias]).collect();
        Model::pairwise(2, unary, &edges, weights.into_iter().flat_map(|weight| [0.0, 0.0, 0.0, weight]).collect())
    };
    Ok(model?.labelled(labels))
}

pub(super) fn read_gset(tokens: &mut Tokens) -> Result<Model> {
    let vertices = tokens.whole("the number of vertices")?;
    let count = tokens.whole("the number of edges")?;
    validate::count(vertices, "vertices")?;
    memory::require(BYTES_PER_VERTEX * vertices as f64 + ROOM_PER_BYTE * tokens.rest().len() as f64, "the model")?;
    let mut edges = Vec::new();
    let mut couplings = Vec::new();
    for _ in 0..count {
        let (ends, weight) =
            read_term(tokens).map_err(|error| error.at(format!("edge {} of {count}", edges.len() + 1)))?;
        if ends[0] == ends[1] || !ends.iter().all(|end| (1..=vertices).contains(end)) {
            fail!(
                Input,
                "an edge joins two different vertices from 1 to {vertices}, and not {} and {}",
                ends[0],
                ends[1]
            );
        }
        edges.push(ends.map(|end| end - 1));
        couplings.push(-weight);
    }
    tokens.expect_end("the last edge")?;
    Ok(Model::spins(vec![0.0; vertices], &edges, couplings)?.labelled((1..=vertices).collect()))
}
