//! The limits that Linux puts on this process: those of its control groups, as containers and Slurm
//! set them, and that on its address space. Elsewhere these files do not exist, and there is no limit.

use std::path::Path;

/// Where one version of control groups keeps its figures.
struct Hierarchy {
    /// How `/proc/self/cgroup` lists it.
    controller: &'static str,
    mount: &'static str,
    limit_file: &'static str,
    /// The line of `memory.stat` that counts what cannot be given back. The file cache can.
    used_line: &'static str,
}

const HIERARCHIES: [Hierarchy; 2] = [
    Hierarchy { controller: "", mount: "sys/fs/cgroup", limit_file: "memory.max", used_line: "anon " },
    Hierarchy {
        controller: "memory",
        mount: "sys/fs/cgroup/memory",
        limit_file: "memory.limit_in_bytes",
        used_line: "total_rss ",
    },
];

/// The bytes left under the tightest limit, going by the files under `root`.
pub(super) fn room(root: &Path) -> Option<u64> {
    room_in_groups(root).into_iter().chain(room_in_address_space(root)).min()
}

/// The bytes that are left under the limits which this process has in common with others.
pub(super) fn room_in_groups(root: &Path) -> Option<u64> {
    HIERARCHIES.iter().filter_map(|hierarchy| hierarchy.room(root)).min()
}

/// The bytes that this process holds.
pub(super) fn held(root: &Path) -> u64 {
    1024 * number(&root.join("proc/self/status"), "RssAnon:").unwrap_or(0)
}

/// The number that follows `label` at the start of a line.
fn number(file: &Path, label: &str) -> Option<u64> {
    let text = std::fs::read_to_string(file).ok()?;
    text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
}

impl Hierarchy {
    /// A limit may be on the process's own group, or on any that holds it.
    fn room(&self, root: &Path) -> Option<u64> {
        let listing = std::fs::read_to_string(root.join("proc/self/cgroup")).ok()?;
        let own = listing.lines().find_map(|line| {
            let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
            controllers.split(',').any(|name| name == self.controller).then_some(group)
        })?;
        let room_in = |group: &Path| {
            let folder = root.join(self.mount).join(group);
            let used = number(&folder.join("memory.stat"), self.used_line).unwrap_or(0);
            number(&folder.join(self.limit_file), "").map(|limit| limit.saturating_sub(used))
        };
        Path::new(own.trim_start_matches('/')).ancestors().filter_map(room_in).min()
    }
}

fn room_in_address_space(root: &Path) -> Option<u64> {
    let limit = number(&root.join("proc/self/limits"), "Max address space")?;
    let used_kibibytes = number(&root.join("proc/self/status"), "VmSize:").unwrap_or(0);
    Some(limit.saturating_sub(1024 * used_kibibytes))
}

#[cfg(test)]
mod tests {
    fn room(files: &[(&str, &str)]) -> Option<u64> {
        let root = tempfile::tempdir().unwrap();
        for (name, text) in files {
            let path = root.path().join(name);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, text).unwrap();
        }
        super::room(root.path())
    }

    #[test]
    fn a_limit_on_a_slurm_job_holds_for_its_tasks() {
        let second_version = [
            ("proc/self/cgroup", "0::/slurm/job_7/task_0\n"),
            ("sys/fs/cgroup/slurm/job_7/task_0/memory.max", "max\n"),
            ("sys/fs/cgroup/slurm/job_7/memory.max", "5000\n"),
            ("sys/fs/cgroup/slurm/job_7/memory.stat", "anon_thp 1\nanon 1200\nfile 3000\n"),
            ("sys/fs/cgroup/slurm/memory.max", "90000\n"),
        ];
        assert_eq!(room(&second_version), Some(3800));
        let first_version = [
            ("proc/self/cgroup", "5:cpu,cpuacct:/other\n4:memory:/slurm/job_7\n0::/\n"),
            ("sys/fs/cgroup/memory/memory.limit_in_bytes", "9223372036854771712\n"),
            ("sys/fs/cgroup/memory/slurm/job_7/memory.limit_in_bytes", "5000\n"),
            ("sys/fs/cgroup/memory/slurm/job_7/memory.stat", "rss 7\ntotal_rss 1000\n"),
        ];
        assert_eq!(room(&first_version), Some(4000));
    }

    #[test]
    fn a_container_sees_its_own_group_at_the_root() {
        assert_eq!(room(&[("proc/self/cgroup", "0::/docker/abc\n"), ("sys/fs/cgroup/memory.max", "700\n")]), Some(700));
    }

    #[test]
    fn the_address_space_may_be_limited_or_not() {
        let with_limit = |limit: &str| {
            let limits = format!("Max address space         {limit}         unlimited            bytes\n");
            room(&[("proc/self/limits", &limits), ("proc/self/status", "VmSize:\t  2 kB\n")])
        };
        assert_eq!((with_limit("5000"), with_limit("unlimited"), room(&[])), (Some(2952), None, None));
    }
}
