//! `bethe convert`.

use std::path::PathBuf;

use crate::command::arguments::Source;
use crate::command::terminal::{grouped, say, with_progress};
use crate::command::{ExitCode, SUCCESS};
use crate::{Monitor, Result};

#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  bethe convert spin-glass:50x50,sigma=5 glass.uai\n  bethe convert glass.uai glass.npz"
)]
pub struct Arguments {
    #[command(flatten)]
    source: Source,
    /// The file to write: .uai, .uai.gz, .fg, .fg.gz or .npz
    out: PathBuf,
}

pub fn run(arguments: Arguments) -> Result<ExitCode> {
    let monitor = Monitor::new();
    let model = with_progress(&monitor, 1.0, || {
        let model = arguments.source.load(&monitor)?;
        model.save(&arguments.out).map(|()| model)
    })?;
    model.notes().iter().for_each(|note| eprintln!("note: {note}"));
    if model.names().is_some() {
        eprintln!("note: this format holds no names, so variables and states go by their numbers, in the same order");
    }
    say(format!(
        "wrote {}: {} variables, {} factors",
        arguments.out.display(),
        grouped(model.variables()),
        grouped(model.factors())
    ));
    Ok(SUCCESS)
}
