//! Whether the machine can hold an allocation or a thread. The answers decide between a result and
//! an error, or who does the work, and never which result.
//!
//! Linux grants more memory than it has and kills the process that uses it, so a successful
//! allocation proves nothing there. Elsewhere the files below are missing and the allocator decides.

use std::collections::BTreeMap;
use std::fs::read_to_string;
use std::path::Path;
use std::sync::LazyLock;

/// Below this many bytes, looking costs more than filling them.
const SMALL: usize = 16 << 20;

/// Whether `bytes` more fit, beside `held` that were granted before and may be untouched yet.
pub fn fits(bytes: usize, held: usize) -> bool {
    bytes < SMALL || fits_in(Path::new("/"), bytes as u64, held as u64)
}

/// [`fits`] by the files under `root`.
fn fits_in(root: &Path, bytes: u64, held: u64) -> bool {
    let info = read(root.join("proc/meminfo"));
    let size = |name| Some(field(&info, name)? * 1024);
    let swap = size("SwapFree:").unwrap_or(0);
    let within = |used: u64, limit: Option<u64>| {
        limit.is_none_or(|limit| bytes.saturating_add(used) <= limit.saturating_add(swap))
    };
    // A group's cached files do not count, as they make way.
    let within_group = |folder: &Path, limit: &str, used: &str| {
        let limit = field(&read(folder.join(limit)), "");
        let used = limit.and_then(|_| field(&read(folder.join("memory.stat")), used));
        within(held.max(used.unwrap_or(0)), limit)
    };
    let (groups, top) = (
        read(root.join("proc/self/cgroup")),
        root.join("sys/fs/cgroup"),
    );
    let group = groups.lines().find_map(|line| line.strip_prefix("0::/"));
    let mut groups = Path::new(group.unwrap_or("")).ancestors();
    within(0, size("MemAvailable:"))
        && within(held, size("MemTotal:"))
        && groups.all(|group| within_group(&top.join(group), "memory.max", "anon "))
        && within_group(&top.join("memory"), "memory.limit_in_bytes", "total_rss ")
}

/// Whether so many workers leave the solvers half of the address space that `ulimit` still allows.
///
/// What a worker reserves is hardly touched, but faer aborts if its part is refused.
pub(super) fn has_room_for_threads(count: usize) -> bool {
    has_room_in(Path::new("/"), count as u64, || *THREAD_SPACE)
}

fn has_room_in(root: &Path, count: u64, each: impl Fn() -> u64) -> bool {
    let limits = read(root.join("proc/self/limits"));
    let kinds = [
        ("Max address space", "VmSize:"),
        ("Max data size", "VmData:"),
    ];
    kinds.into_iter().all(|(limit, used)| {
        field(&limits, limit).is_none_or(|limit| {
            let used = field(&read(root.join("proc/self/status")), used).unwrap_or(0) * 1024;
            count * each() <= limit.saturating_sub(used) / 2
        })
    })
}

/// The address space that a thread can come to take: its stack, an arena of glibc's allocator, and
/// from its first matrix product on, faer's packing space of twice the machine's level 3 caches.
static THREAD_SPACE: LazyLock<u64> = LazyLock::new(|| {
    const STACK_AND_ARENA: u64 = (2 + 64) << 20;
    let cache = |core| {
        let folder = format!("/sys/devices/system/cpu/cpu{core}/cache/index3");
        let size = read(format!("{folder}/size")).replace('K', "");
        let users = read(format!("{folder}/shared_cpu_list"));
        Some((users, field(&size, "")? * 1024))
    };
    let caches: BTreeMap<_, _> = (0..).map_while(cache).collect();
    STACK_AND_ARENA + 2 * caches.values().sum::<u64>()
});

/// A file's text, or none if it is missing.
fn read(path: impl AsRef<Path>) -> String {
    read_to_string(path).unwrap_or_default()
}

/// The number after `name` on the first line that starts with it; none for a word like `max`.
fn field(text: &str, name: &str) -> Option<u64> {
    let rest = text.lines().find_map(|line| line.strip_prefix(name))?;
    rest.split_whitespace().next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use std::{env, fs, process};

    use super::*;

    fn with_files(name: &str, files: &[(&str, &str)], check: impl FnOnce(&Path)) {
        let root = env::temp_dir().join(format!("geno-{name}-{}", process::id()));
        for (path, text) in files {
            let path = root.join(path);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        check(&root);
        fs::remove_dir_all(root).unwrap();
    }

    #[test]
    fn a_group_has_room_for_its_limit_less_what_it_uses() {
        let files = [
            ("proc/meminfo", "MemTotal: 900 kB\nMemAvailable: 800 kB\n"),
            ("proc/self/cgroup", "0::/outer/inner\n"),
            ("sys/fs/cgroup/outer/inner/memory.max", "max\n"),
            ("sys/fs/cgroup/outer/memory.max", "1000\n"),
            ("sys/fs/cgroup/outer/memory.stat", "anon 700\nfile 250\n"),
        ];
        with_files("group", &files, |root| {
            assert!(fits_in(root, 300, 0) && !fits_in(root, 301, 0));
            assert!(fits_in(root, 200, 800) && !fits_in(root, 201, 800));
        });
    }

    #[test]
    fn threads_get_half_of_the_free_address_space() {
        let limits = "Max data size  unlimited  unlimited  bytes\n\
                      Max address space  10240  unlimited  bytes\n";
        let files = [
            ("proc/self/limits", limits),
            ("proc/self/status", "VmSize:  4 kB\nVmData:  2 kB\n"),
        ];
        with_files("threads", &files, |root| {
            assert!(has_room_in(root, 3, || 1024) && !has_room_in(root, 4, || 1024));
            assert!(has_room_in(&root.join("missing"), 1000, || 1024));
        });
    }
}
