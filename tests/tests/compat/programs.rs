//! The programs of the two versions.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use flecc_tests::Store;

use crate::served::Served;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Version {
    /// The release.
    Old,
    /// The working tree.
    New,
}

fn release() -> PathBuf {
    env::var_os("FLECC_RELEASE").expect("run these tests with scripts/test-compat").into()
}

impl Version {
    fn program(self, name: &str) -> Command {
        let folder = match self {
            Self::Old => release().join("target/debug"),
            Self::New => Path::new(env!("CARGO_BIN_EXE_flecc-test-process")).parent().unwrap().into(),
        };
        let mut command = Command::new(folder.join(name));
        command.env_clear().env("FLECC_LOG", "error");
        command
    }

    /// The `flecc` command.
    pub fn flecc(self, arguments: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Command {
        let mut command = self.program("flecc");
        command.args(arguments);
        command
    }

    /// The `flecc` command as a client of `server`.
    pub fn ask(self, server: &Served, arguments: &[&str]) -> Command {
        let mut command = self.flecc(arguments);
        command.env("FLECC_SERVER", &server.url);
        command
    }

    /// `flecc serve` on the store.
    pub fn serve_command(self, store: &Store) -> Command {
        let mut command = self.flecc(["serve", "--listen", "127.0.0.1:0"]);
        store.name_in(&mut command);
        command
    }

    pub fn serve(self, store: &Store) -> Served {
        Served::start(&mut self.serve_command(store))
    }

    pub fn relay(self, upstream: &Served) -> Served {
        Served::start(&mut self.flecc(["relay", "--listen", "127.0.0.1:0", "--upstream", &upstream.url]))
    }

    pub fn rust_client(self) -> Command {
        self.program("examples/compat_client")
    }

    pub fn java_client(self) -> Command {
        let source = match self {
            Self::Old => release(),
            Self::New => Path::new(env!("CARGO_MANIFEST_DIR")).join(".."),
        };
        let built = source.join("bindings/java/flecc/target");
        let class_path = format!(
            "{}:{}:{}",
            release().join("target/compat-client").display(),
            built.join("classes").display(),
            fs::read_to_string(built.join("jars")).unwrap(),
        );
        let mut command = Command::new(Path::new(&env::var_os("JAVA_HOME").unwrap()).join("bin/java"));
        command.env_clear().args(["-classpath", &class_path, "io.flecc.compat.Client"]);
        command
    }
}

/// Runs a command that must succeed, and returns what it printed.
#[track_caller]
pub fn run(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}\n{}", output.status, String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// Stops a server in good order.
pub fn stop(mut server: Served) {
    server.process.terminate();
    assert!(server.process.wait().success());
}
