//! A real PostgreSQL in a temporary folder, on loopback.

mod keeper;

use std::hash::{BuildHasher, RandomState};
use std::io::Write;
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::process::{Command, Stdio};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU32, Ordering};

use self::keeper::{Keeper, PROGRAMS, isolated};
use crate::eventually;

/// What a server has besides the defaults.
#[derive(Clone, Copy, Debug, Default)]
pub struct PostgresOptions<'a> {
    /// Lines for `postgresql.conf`, such as `ssl = on`.
    pub settings: &'a [&'a str],
    /// Lines for `pg_hba.conf`. They come before those that let everyone in without a password.
    pub access: &'a [&'a str],
    /// The name and the text of files for the data folder, such as `server.key`.
    pub files: &'a [(&'a str, &'a str)],
}

/// A server with the default durability, whose superuser is `postgres`. It ends and its folder goes
/// when it is dropped, or when this process ends in any way.
pub struct Postgres {
    keeper: Keeper,
    address: SocketAddr,
    _claim: UdpSocket,
}

/// A port that stays free while its server is down. It lies below those that the system hands out,
/// and the UDP port of the same number tells other tests that it is taken.
fn claim_port() -> (SocketAddr, UdpSocket) {
    let random = RandomState::new();
    let claim = |attempt: u32| {
        let address = SocketAddr::from(([127, 0, 0, 1], 20_000 + (random.hash_one(attempt) % 10_000) as u16));
        let claim = UdpSocket::bind(address).ok()?;
        TcpListener::bind(address).is_ok().then_some((address, claim))
    };
    (0..1_000).find_map(claim).expect("no free port")
}

impl Postgres {
    /// Starts one of the caller's own, and returns once it takes connections.
    pub fn start() -> Self {
        Self::start_with(PostgresOptions::default())
    }

    /// [`start`](Self::start), with options.
    pub fn start_with(options: PostgresOptions<'_>) -> Self {
        let keeper = Keeper::start();
        keeper.order("create");
        let settings = [
            "listen_addresses = '127.0.0.1'",
            "unix_socket_directories = ''",
            // In the data folder, where a killed server leaves nothing behind.
            "dynamic_shared_memory_type = mmap",
        ];
        keeper.write("postgresql.conf", &lines(&settings, options.settings), true);
        let everyone = ["host all all 127.0.0.1/32 trust", "host replication all 127.0.0.1/32 trust"];
        keeper.write("pg_hba.conf", &lines(options.access, &everyone), false);
        options.files.iter().for_each(|(name, text)| keeper.write(name, text, false));
        Self::listen(keeper)
    }

    fn listen(keeper: Keeper) -> Self {
        let (address, _claim) = claim_port();
        keeper.write("postgresql.conf", &format!("port = {}\n", address.port()), true);
        keeper.order("start");
        Self { keeper, address, _claim }
    }

    /// The one that this process's tests share. Each takes a [`database`](Self::database), and none
    /// may kill it.
    pub fn shared() -> &'static Self {
        static SHARED: LazyLock<Postgres> = LazyLock::new(|| {
            Postgres::start_with(PostgresOptions { settings: &["max_connections = 1000"], ..Default::default() })
        });
        &SHARED
    }

    /// One of PostgreSQL's programs, such as `pg_dump`.
    pub fn tool(name: &str) -> Command {
        isolated(&PROGRAMS.join(name))
    }

    /// Where it listens, before and after a restart.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Makes a new, empty database.
    pub fn database(&self) -> Database {
        static COUNT: AtomicU32 = AtomicU32::new(0);
        let name = format!("test_{}", COUNT.fetch_add(1, Ordering::Relaxed));
        self.sql(&format!("CREATE DATABASE {name}"));
        Database { address: self.address, name }
    }

    /// The URL of the database `postgres`.
    pub fn url(&self) -> String {
        self.first_database().url()
    }

    /// [`Database::sql`] in the database `postgres`.
    #[track_caller]
    pub fn sql(&self, statements: &str) -> String {
        self.first_database().sql(statements)
    }

    fn first_database(&self) -> Database {
        Database { address: self.address, name: "postgres".into() }
    }

    /// All that it has logged.
    pub fn log(&self) -> String {
        self.keeper.log()
    }

    /// Sends SIGKILL to the server and all its backends, and waits until they are gone.
    pub fn kill(&self) {
        self.keeper.order("end");
    }

    /// Kills it if it runs, starts it again, and returns once it has recovered.
    pub fn restart(&self) {
        self.kill();
        self.keeper.order("start");
    }

    /// Starts a standby with the same options, and returns once every commit here waits for it.
    pub fn standby(&self) -> Self {
        let keeper = Keeper::start();
        keeper.order(&format!("copy {}", self.url()));
        let standby = Self::listen(keeper);
        self.sql("ALTER SYSTEM SET synchronous_standby_names = '*'; SELECT pg_reload_conf()");
        let in_sync = "SELECT count(*) FROM pg_stat_replication WHERE sync_state = 'sync' AND state = 'streaming'";
        eventually("the standby is in sync", || self.sql(in_sync) == "1");
        standby
    }

    /// Makes this standby a primary that waits for no standby, and returns once it takes writes.
    pub fn promote(&self) {
        self.sql("ALTER SYSTEM RESET synchronous_standby_names; SELECT pg_reload_conf()");
        assert_eq!(self.sql("SELECT pg_promote()"), "t", "the standby was not promoted:\n{}", self.log());
    }
}

fn lines(first: &[&str], then: &[&str]) -> String {
    first.iter().chain(then).map(|line| format!("{line}\n")).collect()
}

/// One database of a [`Postgres`], which lasts as long as that does.
#[derive(Clone, Debug)]
pub struct Database {
    address: SocketAddr,
    name: String,
}

impl Database {
    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// What `--store` takes.
    pub fn url(&self) -> String {
        self.url_through(&[self.address])
    }

    /// Its URL with other hosts, such as a [`Proxy`](crate::Proxy), or a primary and its standby.
    pub fn url_through(&self, hosts: &[SocketAddr]) -> String {
        let hosts: Vec<_> = hosts.iter().map(SocketAddr::to_string).collect();
        format!("postgres://postgres@{}/{}", hosts.join(","), self.name)
    }

    /// Its copy on a standby.
    pub fn on(&self, standby: &Postgres) -> Self {
        Self { address: standby.address, name: self.name.clone() }
    }

    /// Runs statements as the superuser, and returns their rows: a line for each, with `|` between
    /// columns. It panics if one fails.
    #[track_caller]
    pub fn sql(&self, statements: &str) -> String {
        let mut psql = Postgres::tool("psql");
        psql.args(["--no-psqlrc", "--quiet", "--no-align", "--tuples-only", "--set=ON_ERROR_STOP=1", &self.url()]);
        psql.env("PGCLIENTENCODING", "UTF8").stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut psql = psql.spawn().expect("cannot start psql");
        // If it has ended already, its output says why.
        _ = psql.stdin.take().expect("it is piped").write_all(statements.as_bytes());
        let output = psql.wait_with_output().expect("cannot wait for psql");
        assert!(output.status.success(), "{statements}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8_lossy(&output.stdout).trim_end().into()
    }
}
