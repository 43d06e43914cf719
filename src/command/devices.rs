//! `bethe devices`.

use crate::command::terminal::{grouped, say};
use crate::command::{ExitCode, SUCCESS};
use crate::diagnostics::{adapters, cpu_description};

#[derive(clap::Args)]
#[command(after_help = "Example:\n  bethe devices --json")]
pub struct Arguments {
    /// Print one JSON object, and nothing else, on standard output
    #[arg(long)]
    json: bool,
}

pub fn run(arguments: Arguments) -> ExitCode {
    let adapters = adapters();
    if arguments.json {
        say(serde_json::json!({ "cpu": cpu_description(), "adapters": adapters }));
        return SUCCESS;
    }
    for adapter in &adapters {
        say(adapter);
        say(format!("      driver {}", adapter.driver));
        if let Some(setting) = &adapter.unclear_allocation {
            say(format!(
                "      used only if named, since {} may mean another card",
                crate::internal::printable(setting)
            ));
        }
        let timestamps = if adapter.timestamps { "timestamps" } else { "no timestamps" };
        say(format!(
            "      {} MiB a buffer, {} workgroups a dimension, {timestamps}",
            grouped(adapter.max_buffer_bytes >> 20),
            grouped(adapter.max_workgroups)
        ));
    }
    say(format!("cpu   {}", cpu_description()));
    say("reference   plain f64 on one thread");
    if adapters.is_empty() {
        say(
            "No GPU adapter was found. Install your GPU's Vulkan driver, or Mesa's software one (mesa-vulkan-drivers).",
        );
    } else if adapters.iter().all(|adapter| adapter.is_software()) {
        say("There is no hardware GPU, so --device auto uses the CPU.");
    }
    SUCCESS
}
