//! The `flecc` command.

use flecc_directory::memory::CountingAllocator;

#[global_allocator]
static ALLOCATOR: CountingAllocator = CountingAllocator::new(std::alloc::System);

fn main() -> std::process::ExitCode {
    flecc_cli::run()
}
