//! The two stores, for tests that hold on both.

use std::process::Command;

use flecc_directory::{Directory, Settings};
use flecc_postgres::Node;
use tempfile::TempDir;

use crate::{Database, Postgres};

/// Where a directory keeps its data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StoreKind {
    /// In a temporary folder.
    Folder,
    /// In a database of the [shared](Postgres::shared) PostgreSQL, as its only node.
    Postgres,
}

impl StoreKind {
    /// The one that `FLECC_TEST_STORE` names, or else the folder.
    pub fn chosen() -> Self {
        match std::env::var_os("FLECC_TEST_STORE") {
            Some(name) if name == "postgres" => Self::Postgres,
            Some(name) if name != "folder" => panic!("FLECC_TEST_STORE is {name:?}, and must be folder or postgres"),
            _ => Self::Folder,
        }
    }

    /// An empty store, which outlives the directories that open it.
    pub fn create(self) -> Store {
        match self {
            Self::Folder => Store::Folder(tempfile::tempdir().expect("no temporary folder")),
            Self::Postgres => Store::Postgres(Postgres::shared().database()),
        }
    }

    /// A directory on an empty store of its own.
    pub fn temporary(self, settings: Settings) -> Directory {
        match self {
            Self::Folder => Directory::temporary_with(settings).expect("cannot start the directory"),
            Self::Postgres => self.create().open(settings),
        }
    }
}

/// One directory's data.
#[derive(Debug)]
pub enum Store {
    /// A data folder.
    Folder(TempDir),
    /// A database.
    Postgres(Database),
}

impl Store {
    /// Starts a directory, and returns once it serves all that is stored.
    pub fn open(&self, settings: Settings) -> Directory {
        let database = match self {
            Self::Folder(folder) => return Directory::open_with(folder, settings).expect("cannot open the folder"),
            Self::Postgres(database) => database,
        };
        let node = Node::connect(&database.url().parse().expect("a bad URL"), settings).expect("cannot start the node");
        // No other node will call it.
        node.join("http://127.0.0.1:1").expect("the node cannot join");
        let directory = node.directory().clone();
        for component in directory.components().expect("cannot list the components") {
            crate::eventually("the component is served", || directory.conflicts(&component.name).is_ok());
        }
        directory
    }

    /// Adds the flag with which `flecc serve` opens it.
    pub fn name_in<'a>(&self, command: &'a mut Command) -> &'a mut Command {
        match self {
            Self::Folder(folder) => command.arg("--data-dir").arg(folder.path()),
            Self::Postgres(database) => command.args(["--store", &database.url()]),
        }
    }
}

/// Makes a test on each store of each of these functions, which take a [`StoreKind`].
#[macro_export]
macro_rules! on_each_store {
    ($($name:ident),* $(,)?) => {
        mod folder { $(#[test] fn $name() { super::$name($crate::StoreKind::Folder) })* }
        mod postgres { $(#[test] fn $name() { super::$name($crate::StoreKind::Postgres) })* }
    };
}
