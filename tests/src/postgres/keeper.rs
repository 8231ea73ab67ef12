//! The shell that runs a PostgreSQL, and clears up after it even if the test is killed.

use std::fs;
use std::io::{BufRead, BufReader, Write};
#[cfg(unix)]
use std::os::unix::{fs::MetadataExt, fs::PermissionsExt, fs::chown, process::CommandExt};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::sync::LazyLock;

use parking_lot::Mutex;

/// The folder of PostgreSQL's programs.
pub(super) static PROGRAMS: LazyLock<PathBuf> = LazyLock::new(|| {
    let has_server = |folder: &PathBuf| folder.join("initdb").is_file() && folder.join("postgres").is_file();
    if let Some(folder) = std::env::var_os("FLECC_POSTGRES_BIN").map(PathBuf::from) {
        assert!(has_server(&folder), "FLECC_POSTGRES_BIN is {folder:?}, which lacks initdb or postgres");
        return std::path::absolute(folder).expect("no working folder");
    }
    let mut debian: Vec<u32> = (fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten())
        .filter_map(|entry| entry.file_name().to_str()?.parse().ok())
        .collect();
    debian.sort_unstable();
    (output_of("pg_config", &["--bindir"]).map(PathBuf::from).into_iter())
        .chain(debian.iter().rev().map(|version| format!("/usr/lib/postgresql/{version}/bin").into()))
        .chain(std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default()))
        .find(has_server)
        .expect("PostgreSQL is not installed: run scripts/test, or name its programs' folder in FLECC_POSTGRES_BIN")
});

fn output_of(program: &str, arguments: &[&str]) -> Option<String> {
    let output = Command::new(program).args(arguments).output().ok().filter(|output| output.status.success())?;
    Some(String::from_utf8_lossy(&output.stdout).trim().into())
}

/// A command that the developer's own `PG*` variables cannot lead to another server.
pub(super) fn isolated(program: &Path) -> Command {
    let mut command = Command::new(program);
    for (name, _) in std::env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(b"PG")) {
        command.env_remove(name);
    }
    command.env("LC_ALL", "C");
    command
}

/// See `keeper.sh`.
pub(super) struct Keeper {
    shell: Mutex<(Child, BufReader<ChildStdout>)>,
    folder: PathBuf,
}

impl Keeper {
    pub(super) fn start() -> Self {
        assert!(output_of("ps", &["-A"]).is_some(), "ps and pgrep are needed to end PostgreSQL: install procps");
        let mut command = isolated(Path::new("/bin/sh"));
        command.args(["-c", include_str!("keeper.sh"), "keeper"]).arg(&*PROGRAMS).current_dir("/");
        #[cfg(unix)]
        if rustix::process::geteuid().is_root() {
            let id = |which| output_of("id", &[which, "nobody"]).and_then(|id| id.parse().ok());
            let (user, group) = id("-u").zip(id("-g")).expect("PostgreSQL refuses root, and there is no user nobody");
            command.uid(user).gid(group);
        }
        // In a group of its own, it survives a signal to the test's.
        #[cfg(unix)]
        command.process_group(0);
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().expect("cannot start a shell");
        let (mut answers, mut folder) = (BufReader::new(child.stdout.take().expect("it is piped")), String::new());
        assert!(answers.read_line(&mut folder).is_ok_and(|length| length > 0), "no temporary folder for PostgreSQL");
        Self { shell: Mutex::new((child, answers)), folder: folder.trim_end().into() }
    }

    /// Waits until the order is carried out.
    pub(super) fn order(&self, order: &str) {
        let ((child, answers), mut answer) = (&mut *self.shell.lock(), String::new());
        _ = writeln!(child.stdin.as_mut().expect("it is piped"), "{order}");
        _ = answers.read_line(&mut answer);
        assert!(answer == "done\n", "cannot {order} PostgreSQL:\n{}", self.log());
    }

    pub(super) fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.folder.join("log")).expect("cannot read PostgreSQL's log")).into()
    }

    /// Puts `text` in the data folder as the server's own file, after what the file has if `append`.
    pub(super) fn write(&self, name: &str, text: &str, append: bool) {
        let path = self.folder.join("data").join(name);
        let file = fs::File::options().create(true).write(true).append(append).truncate(!append).open(&path);
        let written = file.and_then(|mut file| file.write_all(text.as_bytes()));
        #[cfg(unix)]
        let written = written.and_then(|()| {
            fs::set_permissions(&path, fs::Permissions::from_mode(0o600))?;
            chown(&path, Some(fs::metadata(&self.folder)?.uid()), None)
        });
        written.unwrap_or_else(|cause| panic!("cannot write {path:?}: {cause}"));
    }
}

impl Drop for Keeper {
    fn drop(&mut self) {
        // Waiting closes its input first.
        _ = self.shell.get_mut().0.wait();
    }
}
