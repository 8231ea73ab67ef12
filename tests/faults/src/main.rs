//! The fault runner's command.

#[cfg(target_os = "linux")]
fn main() -> anyhow::Result<()> {
    flecc_faults::run()
}

#[cfg(not(target_os = "linux"))]
fn main() -> Result<(), &'static str> {
    Err("the fault runner needs Linux, for `prlimit` and for a clock that it shares with the JVM")
}
