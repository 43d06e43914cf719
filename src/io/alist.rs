//! MacKay's `.alist` format for the parity checks of a code: the checks of each bit, and then the bits of each check.

use super::tokens::Tokens;
use crate::error::{Result, fail};
use crate::model::{Model, ModelBuilder, validate};

const BYTES_PER_LIST: usize = 256;

pub(super) fn read(tokens: &mut Tokens) -> Result<Model> {
    let bits = tokens.whole("the number of bits")?;
    let checks = tokens.whole("the number of checks")?;
    validate::count(bits, "bits")?;
    validate::count(checks, "checks")?;
    tokens.require(&[(bits, BYTES_PER_LIST), (checks, BYTES_PER_LIST)])?;
    tokens.whole("the largest weight of a bit")?;
    tokens.whole("the largest weight of a check")?;
    let mut weights = |count: usize, item: &str| -> Result<Vec<usize>> {
        (1..=count).map(|number| tokens.whole(format_args!("the weight of {item} {number}"))).collect()
    };
    let of_bits = weights(bits, "bit")?;
    let of_checks = weights(checks, "check")?;

    let mut builder = ModelBuilder::new();
    let mut expected = vec![Vec::new(); checks];
    for (bit, weight) in of_bits.into_iter().enumerate() {
        builder.add_variable(2)?;
        list(tokens, weight, checks, &format!("a check of bit {}", bit + 1))?
            .into_iter()
            .for_each(|check| expected[check].push(bit));
    }
    for (check, weight) in of_checks.into_iter().enumerate() {
        let mut scope = list(tokens, weight, bits, &format!("a bit of check {}", check + 1))?;
        scope.sort_unstable();
        if scope != expected[check] {
            fail!(Input, "the bits of check {} are not those whose own lists name it", check + 1);
        }
        builder.add_parity(&scope, false).map_err(|error| error.at(format!("check {}", check + 1)))?;
    }
    while tokens.take_if("0") {}
    tokens.expect_end("the last check")?;
    Ok(builder.build())
}

/// `count` numbers from 1 to `most`, less one each. Zeros, with which some files pad their lists, are skipped.
fn list(tokens: &mut Tokens, count: usize, most: usize, what: &str) -> Result<Vec<usize>> {
    let mut numbers = tokens.room_for(count);
    while numbers.len() < count {
        match tokens.whole(what)? {
            0 => {}
            number if number <= most => numbers.push(number - 1),
            number => fail!(Input, "expected {what}, from 1 to {most}, and found {number}"),
        }
    }
    Ok(numbers)
}
