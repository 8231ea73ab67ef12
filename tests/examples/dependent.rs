//! A program of a project that depends on Flecc's crates, with none of this workspace's settings.
//! `scripts/test-install` builds it there, and gives it the path of the README's example.

use std::env;
use std::error::Error;
use std::process::Command;

use flecc::blocking::Client;
use flecc::{ComponentSpec, KeyType};
use flecc_directory::Directory;
use flecc_http::Server;

type Outcome = Result<(), Box<dyn Error>>;

fn main() -> Outcome {
    let example = env::args().nth(1).ok_or("usage: dependent EXAMPLE")?;
    a_view_here_sees_what_the_example_writes(&example)
}

fn spec() -> ComponentSpec {
    ComponentSpec::new().property("stock", KeyType::String)
}

fn a_view_here_sees_what_the_example_writes(example: &str) -> Outcome {
    let directory = Directory::temporary()?;
    let server = Server::start(&directory, ([127, 0, 0, 1], 0).into())?;
    let client = Client::embedded(&directory)?;
    client.define("shop", spec())?;
    let stock = client.map::<String, u32>("shop", "stock")?;
    assert_eq!(stock.get("apples")?, None);
    for apples in [5, 10] {
        assert!(Command::new(example).env("FLECC_SERVER", server.url()).status()?.success());
        assert_eq!(stock.get("apples")?, Some(apples));
    }
    client.close()?;
    directory.shutdown();
    server.stop();
    Ok(())
}
