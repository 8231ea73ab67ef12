//! A folder with a server in it, and ways to run commands against that.

use std::fs;
use std::io::{BufRead, BufReader, Lines, Read, Write};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use flecc::blocking::Client;
use tempfile::TempDir;

pub const SHOP: &str = r#"
    components.shop.properties.n.key = "integer"
    components.shop.properties.s.key = "string"
    components.shop.properties.guarded = { key = "integer", merge.script = "if incoming < 0 { throw \"too low\" } incoming" }
    components.copy.properties = { n.key = "integer", s.key = "string" }
"#;

pub fn eventually(mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < Duration::from_secs(60), "still waiting");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// A process that ends with the test.
pub struct Process(pub Child);

impl Process {
    pub fn start(command: &mut Command) -> Self {
        Self(command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap())
    }

    pub fn output(&mut self) -> Lines<impl BufRead + use<>> {
        BufReader::new(self.0.stdout.take().unwrap()).lines()
    }

    /// Reads the standard error up to a line with this text, and no further.
    pub fn await_remark(&mut self, wanted: &str) {
        let mut lines = BufReader::with_capacity(1, self.0.stderr.as_mut().unwrap()).lines();
        assert!(lines.any(|line| line.unwrap().contains(wanted)), "it never said {wanted:?}");
    }

    pub fn finish(&mut self, input: &[u8]) -> Ran {
        let _ = self.0.stdin.take().unwrap().write_all(input);
        let (mut out, mut err) = (String::new(), String::new());
        self.0.stdout.iter_mut().for_each(|stream| _ = stream.read_to_string(&mut out).unwrap());
        self.0.stderr.iter_mut().for_each(|stream| _ = stream.read_to_string(&mut err).unwrap());
        Ran { code: self.0.wait().unwrap().code(), out, err }
    }

    pub fn kill(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
    }
}

#[derive(Debug)]
pub struct Ran {
    pub code: Option<i32>,
    pub out: String,
    pub err: String,
}

impl Ran {
    #[track_caller]
    pub fn ok(self) -> String {
        assert_eq!(self.code, Some(0), "{self:?}");
        self.out
    }

    #[track_caller]
    pub fn json(self) -> serde_json::Value {
        serde_json::from_str(&self.ok()).unwrap()
    }

    /// Returns the error, which is the last line.
    #[track_caller]
    pub fn fails(self, code: i32, cause: &str) -> String {
        let error = self.err.lines().last().unwrap_or_default();
        assert!(self.code == Some(code) && error.starts_with("error: ") && error.contains(cause), "{self:?}");
        error.into()
    }
}

pub struct Bench {
    pub server: Process,
    pub url: String,
    folder: TempDir,
}

impl Bench {
    pub fn new() -> Self {
        Self::with(SHOP)
    }

    pub fn with(config: &str) -> Self {
        Self::start(tempfile::tempdir().unwrap(), config)
    }

    pub fn start(folder: TempDir, config: &str) -> Self {
        fs::write(folder.path().join("flecc.toml"), config).unwrap();
        let (server, url) = serve(&folder);
        Self { server, url, folder }
    }

    /// Kills the server, and starts another on its data.
    pub fn restart(&mut self) {
        self.server.kill();
        (self.server, self.url) = serve(&self.folder);
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path(name), contents).unwrap();
    }

    pub fn client(&self) -> Client {
        Client::connect(&self.url).unwrap()
    }

    /// The arguments are split at spaces.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = flecc(&self.folder);
        command.args(arguments.split(' ')).env("FLECC_SERVER", &self.url);
        command
    }

    pub fn run(&self, arguments: &str) -> Ran {
        self.feed(arguments, "")
    }

    pub fn feed(&self, arguments: &str, input: impl AsRef<[u8]>) -> Ran {
        Process::start(&mut self.command(arguments)).finish(input.as_ref())
    }

    /// Each item of a property of `shop`, as `key=value`.
    pub fn items(&self, property: &str) -> Vec<String> {
        let short = |line: &str| line["{\"key\":".len()..line.len() - 1].replacen(",\"value\":", "=", 1);
        self.run(&format!("export shop {property}")).ok().lines().map(short).collect()
    }
}

fn flecc(folder: &TempDir) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_flecc"));
    command.current_dir(folder.path()).env_clear();
    command
}

fn serve(folder: &TempDir) -> (Process, String) {
    let arguments = "serve --config flecc.toml --listen 127.0.0.1:0 --log off".split(' ');
    let mut server = Process::start(flecc(folder).args(arguments));
    let line = server.output().next().unwrap_or_else(|| panic!("{:?}", server.finish(b""))).unwrap();
    (server, line.strip_prefix("listening on ").unwrap().into())
}

/// JSON Lines with this value under each key.
pub fn lines(keys: impl IntoIterator<Item = i64>, value: &str) -> String {
    keys.into_iter().map(|key| format!("{{\"key\":{key},\"value\":{value}}}\n")).collect()
}
