//! What the operating system says about this process's memory.

use std::fs;
use std::path::Path;

const STATUS: &str = "/proc/self/status";

/// `ulimit -d` and `ulimit -v`, where set, each with the label of what it bounds. They count address
/// space, such as a stack's untouched pages.
pub(super) fn address_limits() -> impl Iterator<Item = (usize, &'static str)> {
    let limits = fs::read_to_string("/proc/self/limits").unwrap_or_default();
    [("Max data size", "VmData:"), ("Max address space", "VmSize:")].into_iter().filter_map(move |(name, label)| {
        let figures = limits.lines().find_map(|line| line.strip_prefix(name))?;
        Some((figures.split_whitespace().next()?.parse().ok()?, label))
    })
}

/// How much more the kernel would map.
pub(super) fn addresses_left() -> Option<usize> {
    address_limits().filter_map(|(limit, label)| Some(limit.saturating_sub(kibibytes(STATUS, label)?))).min()
}

/// The most that the process can have: the least of its own limits, its container's and the machine's.
pub(super) fn most_bytes() -> Option<usize> {
    let groups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let container = container_limit(&groups, |file| fs::read_to_string(Path::new("/sys/fs/cgroup").join(file)).ok());
    address_limits().map(|(limit, _)| limit).chain(container).chain(kibibytes("/proc/meminfo", "MemTotal:")).min()
}

/// The least limit of the process's control group and those above it, in either version of cgroups.
fn container_limit(groups: &str, read: impl Fn(&Path) -> Option<String>) -> Option<usize> {
    let files = groups.lines().filter_map(|line| match line.split_once(':')?.1.split_once(":/")? {
        ("", group) => Some((Path::new(""), group, "memory.max")),
        ("memory", group) => Some((Path::new("memory"), group, "memory.limit_in_bytes")),
        _ => None,
    });
    let files =
        files.flat_map(|(root, group, file)| Path::new(group).ancestors().map(move |own| root.join(own).join(file)));
    files.filter_map(|file| read(&file)?.trim().parse().ok()).min()
}

/// The process's heap and stacks that are in RAM.
pub(crate) fn resident_bytes() -> Option<usize> {
    kibibytes(STATUS, "RssAnon:")
}

fn kibibytes(file: &str, label: &str) -> Option<usize> {
    let text = fs::read_to_string(file).ok()?;
    let figure = text.lines().find_map(|line| line.strip_prefix(label))?;
    figure.trim().strip_suffix(" kB")?.parse::<usize>().ok()?.checked_mul(1024)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_container_has_the_least_limit_of_its_group_and_those_above() {
        let files = [
            ("pod/memory.max", "5000\n"),
            ("pod/app/memory.max", "max\n"),
            ("pod/app/task/memory.max", "7000\n"),
            ("memory/memory.limit_in_bytes", "3000\n"),
        ];
        let read = |path: &Path| files.iter().find(|(file, _)| path == Path::new(file)).map(|(_, text)| (*text).into());
        assert_eq!(container_limit("0::/pod/app/task\n", read), Some(5000));
        assert_eq!(container_limit("5:cpu,cpuacct:/pod\n4:memory:/docker/1f\n", read), Some(3000));
        assert_eq!(container_limit("0::/\n", read), None);
    }
}
