//! The `flecc` command.

fn main() -> std::process::ExitCode {
    flecc_cli::run()
}
