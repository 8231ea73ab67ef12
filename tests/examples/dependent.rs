//! A program of a project that depends on Flecc's crates, with none of this workspace's settings.
//! `scripts/test-install` builds it there, and gives it the path of the README's example.

use std::error::Error;
use std::path::Path;
use std::process::Command;
use std::{env, fs};

use flecc::blocking::Client;
use flecc::{ComponentSpec, KeyType};
use flecc_directory::Directory;
use flecc_http::Server;

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

fn main() -> Outcome {
    let example = env::args().nth(1).ok_or("usage: dependent EXAMPLE")?;
    a_view_here_sees_what_the_example_writes(&example)?;
    a_torn_write_is_dropped_or_refused_with_the_remedy(Path::new("torn-data"))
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

/// The workspace turns off an assertion of fjall's that a torn write fails. A dependent project has it on.
fn a_torn_write_is_dropped_or_refused_with_the_remedy(folder: &Path) -> Outcome {
    let journal = folder.join("store/0.jnl");
    let journal_after_defining = |name: &str| -> Outcome<Vec<u8>> {
        Directory::open(folder)?.define(name, spec())?;
        // Recovery cuts off the zeros that a new journal is filled with.
        drop(Directory::open(folder)?);
        Ok(fs::read(&journal)?)
    };
    let (before, after) = (journal_after_defining("kept")?, journal_after_defining("torn")?);
    assert!(after.len() > before.len());
    let mut refusals = 0;
    for length in before.len()..after.len() {
        let torn = [&after[..length], &[0; 1024]].concat();
        fs::write(&journal, &torn)?;
        match Directory::open(folder) {
            Ok(directory) => assert!(directory.conflicts("kept").is_ok() && directory.conflicts("torn").is_err()),
            Err(error) => {
                assert!(error.to_string().contains("[profile.dev.package.fjall]"), "{error}");
                assert_eq!(fs::read(&journal)?, torn);
                refusals += 1;
            }
        }
    }
    println!("{refusals} of {} torn writes were refused with the remedy", after.len() - before.len());
    Ok(())
}
