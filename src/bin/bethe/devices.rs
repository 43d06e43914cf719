//! `bethe devices`.

use std::process::ExitCode;

use bethe::diagnostics::{adapters, cpu_description};

use crate::terminal::{grouped, say};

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
        return ExitCode::SUCCESS;
    }
    for adapter in &adapters {
        say(adapter);
        say(format!("      driver {}", adapter.driver));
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
    ExitCode::SUCCESS
}
