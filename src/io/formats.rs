//! The formats of models, and the choice between them.

use std::fs::File;
use std::path::Path;

use super::networks::{bif, hugin, xdsl, xmlbif};
use super::tokens::Tokens;
use super::uai::Dialect;
use super::{Text, alist, dem, dimacs, fg, inner_extension, npz_model, quadratic, uai};
use crate::error::{Error, Result, fail};
use crate::model::Model;
use crate::named::named;
use crate::watch::Watch;

named! {
    /// A format that [`Model::load_as`] reads. Its word is its extension.
    ModelFormat, "format" {
        /// The UAI competitions' potentials, or a Bayesian network as pgmpy writes it.
        Uai = "uai",
        /// A Bayesian `.uai` file as pyAgrum writes it.
        UaiPyagrum = "uai-pyagrum",
        /// `.uai` with natural logarithms, as toulbar2 reads it.
        Lg = "lg",
        /// libDAI's factor graphs.
        Fg = "fg",
        /// NumPy's arrays.
        Npz = "npz",
        /// A Bayesian network in the interchange format.
        Bif = "bif",
        /// A Bayesian network in XMLBIF.
        Bifxml = "bifxml",
        /// Another name for that.
        Xmlbif = "xmlbif",
        /// Hugin's Bayesian networks.
        Net = "net",
        /// GeNIe's Bayesian networks.
        Xdsl = "xdsl",
        /// DIMACS clauses.
        Cnf = "cnf",
        /// Weighted clauses, in either of MaxSAT's forms.
        Wcnf = "wcnf",
        /// dimod's binary quadratic models.
        Coo = "coo",
        /// Gset's weighted graphs.
        Gset = "gset",
        /// A code's parity checks.
        Alist = "alist",
        /// Stim's detector error models.
        Dem = "dem",
        /// An `.alist` file with its checks before its bits, as the `ldpc` package writes it.
        AlistLdpc = "alist-ldpc",
        /// Lines of `i j J` for spins, as in `.coo`, with no need of a header.
        CooSpin = "coo-spin",
        /// Lines of `i j Q` for variables that are 0 or 1, as in `.coo`, with no need of a header.
        CooBinary = "coo-binary",
    }
}

impl ModelFormat {
    /// The format of a text that announces itself. Bare numbers could be in any of several.
    pub(super) fn announced_by(tokens: &Tokens) -> Option<Self> {
        const BYTES_LOOKED_AT: usize = 1 << 16;
        let opens = |syntax, first: &[&str], second: &[&str]| {
            let mut tokens = tokens.clone();
            tokens.syntax = syntax;
            first.iter().any(|word| tokens.take_if(word))
                && (second.is_empty() || second.iter().any(|word| tokens.take_if(word)))
        };
        let text = tokens.rest();
        let start = text[..text.floor_char_boundary(BYTES_LOOKED_AT)].to_lowercase();
        let has_tag = |tag| start.trim_start().starts_with('<') && start.contains(tag);
        let signs = [
            (Self::Uai, opens(tokens.syntax, &["MARKOV", "BAYES"], &[])),
            (Self::Xdsl, has_tag("<smile")),
            (Self::Xmlbif, has_tag("<bif")),
            (Self::Bif, opens(&bif::SYNTAX, &["network"], &[])),
            (Self::Net, opens(&hugin::SYNTAX, &["net"], &["{"])),
            (Self::Dem, opens(&dem::SYNTAX, &dem::INSTRUCTIONS, &["("])),
            (Self::Cnf, dimacs::has_header(tokens.clone())),
            (Self::Coo, quadratic::vartype(&start).is_some()),
        ];
        signs.into_iter().find_map(|(format, is_shown)| is_shown.then_some(format))
    }

    fn parse(self, tokens: &mut Tokens) -> Result<Model> {
        match self {
            Self::Uai => uai::read(tokens, Dialect::Usual),
            Self::UaiPyagrum => uai::read(tokens, Dialect::Pyagrum),
            Self::Lg => uai::read(tokens, Dialect::Logarithms),
            Self::Fg => fg::read(tokens),
            Self::Npz => fail!(Unsupported, "an archive is no text"),
            Self::Bif => bif::read(tokens),
            Self::Bifxml | Self::Xmlbif => xmlbif::read(tokens),
            Self::Net => hugin::read(tokens),
            Self::Xdsl => xdsl::read(tokens),
            Self::Cnf | Self::Wcnf => dimacs::read(tokens, self == Self::Wcnf),
            Self::Coo => quadratic::read_coo(tokens, None),
            Self::CooSpin => quadratic::read_coo(tokens, Some("SPIN")),
            Self::CooBinary => quadratic::read_coo(tokens, Some("BINARY")),
            Self::Gset => quadratic::read_gset(tokens),
            Self::Alist => alist::read(tokens, alist::First::Bits),
            Self::AlistLdpc => alist::read(tokens, alist::First::Checks),
            Self::Dem => dem::read(tokens),
        }
    }
}

pub(super) fn read(path: &Path, format: Option<ModelFormat>, watch: &Watch) -> Result<Model> {
    let named = format.or_else(|| inner_extension(path).0.parse().ok());
    if named == Some(ModelFormat::Npz) {
        let file = File::open(path).map_err(|cause| Error::io(path, "read", cause))?;
        return npz_model::read(file, watch).map_err(|error| error.at(path.display()));
    }
    let text = Text::read(path, watch)?;
    let mut tokens = Tokens::new(&text, watch);
    // A .uai file may have any name, even another format's, unless that is one of its own kind.
    let announced = ModelFormat::announced_by(&tokens);
    let is_plainly_uai = announced == Some(ModelFormat::Uai)
        && !matches!(named, Some(ModelFormat::Lg | ModelFormat::UaiPyagrum | ModelFormat::Fg));
    let Some(format) = format.or(announced.filter(|_| is_plainly_uai)).or(named).or(announced) else {
        let cause = match text.binary_kind() {
            Some(kind) => format!("this is {kind}"),
            None if tokens.peek().is_none() => "the file is empty".into(),
            None => "neither its name nor its text says what format it has".into(),
        };
        fail!(
            Input,
            "{}: {cause}. The formats, by extension or with --format, are {}",
            path.display(),
            ModelFormat::NAMES.join(", ")
        );
    };
    format.parse(&mut tokens).map_err(|error| {
        match announced.filter(|&other| named == Some(ModelFormat::Uai) && other != format) {
            Some(other) => tokens.locate(Error::new(error.kind(), format!("{error}; try --format {other}"))),
            None => tokens.locate(error),
        }
    })
}
