//! The binary of the `bethe` command. The command itself is in `src/command`.

mod allocator;

use std::process::ExitCode;

#[global_allocator]
static ALLOCATOR: allocator::HugePages = allocator::HugePages;

/// On a machine with no desktop session, Mesa complains on standard error while it looks for a display.
fn quieten_mesa() {
    if cfg!(target_os = "linux") && std::env::var_os("XDG_RUNTIME_DIR").is_none_or(|folder| folder.is_empty()) {
        // SAFETY: this runs first in `main`, before there is another thread that could read the environment.
        unsafe { std::env::set_var("XDG_RUNTIME_DIR", "/nonexistent") };
    }
}

fn main() -> ExitCode {
    quieten_mesa();
    bethe::command::main(&Vec::from_iter(std::env::args_os())).into()
}
