//! Potentials, exp(-cost), as text. Exponents beyond the range of f64 are read and written exactly.

use std::f64::consts::LN_10;
use std::fmt;

use crate::error::{Result, fail, quoted};

pub(super) fn number(token: &str) -> Result<f64> {
    match token.parse() {
        Ok(value) => Ok(value),
        Err(_) if token.replace(',', ".").parse::<f64>().is_ok() => {
            fail!(Input, "{} has a decimal comma; write decimals with a point", quoted(token))
        }
        Err(_) => fail!(Input, "expected a number, and found {}", quoted(token)),
    }
}

/// The cost of the potential whose natural logarithm is in `token`.
pub(super) fn parse_log(token: &str) -> Result<f64> {
    match number(token)? {
        log if log < f64::INFINITY => Ok(0.0 - log),
        _ => fail!(Input, "{} is the logarithm of no finite number", quoted(token)),
    }
}

/// The cost of the potential in `token`.
pub(super) fn parse(token: &str) -> Result<f64> {
    let value = number(token)?;
    if value.is_normal() && value > 0.0 {
        return Ok(-value.ln());
    }
    let (mantissa, exponent) = token.split_once(['e', 'E']).unwrap_or((token, "0"));
    match (mantissa.parse::<f64>(), exponent.parse::<f64>()) {
        (Ok(mantissa), _) if mantissa < 0.0 => {
            fail!(
                Input,
                "{} is negative; tables hold potentials, not their logarithms, unless the format is LG",
                quoted(token)
            )
        }
        (Ok(mantissa), Ok(exponent)) if mantissa.is_finite() && exponent.is_finite() => {
            Ok(-mantissa.abs().ln() - exponent * LN_10)
        }
        _ => fail!(Input, "{} is not a finite number", quoted(token)),
    }
}

/// Prints the potential of a cost.
pub(super) struct Potential(pub f64);

impl fmt::Display for Potential {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self(cost) = *self;
        if cost == f64::INFINITY || cost.abs() < 700.0 {
            return write!(formatter, "{:?}", (-cost).exp());
        }
        let exponent = (-cost / LN_10).floor();
        write!(formatter, "{}e{exponent}", (-cost - exponent * LN_10).clamp(-1.0, 3.0).exp())
    }
}
