//! Flecc as its users meet it: real directories, sockets and processes.

use flecc::blocking::Client;
use flecc::{ComponentSpec, KeyType, Mode, PropertySet};
use flecc_directory::Directory;
use flecc_http::Server;

#[test]
fn strong_and_weak_views_share_a_counter_over_a_socket() -> flecc::Result<()> {
    let directory = Directory::temporary()?;
    let server = Server::start(&directory, ([127, 0, 0, 1], 0).into())?;
    let client = Client::connect(&server.url())?;
    client.define("shop", ComponentSpec::new().property("stock", KeyType::String))?;
    let weak = client.view("shop", PropertySet::of("stock", ..)).mode(Mode::Weak).open_map::<String, u32>()?;
    std::thread::scope(|threads| {
        for _ in 0..4 {
            threads.spawn(|| {
                let stock = Client::connect(&server.url()).unwrap().map::<String, u32>("shop", "stock").unwrap();
                (0..100).for_each(|_| stock.update("apples", |count| *count.get_or_insert(0) += 1).unwrap());
            });
        }
    });
    assert_eq!(weak.get("apples")?, None);
    assert_eq!(weak.pull()?.items, 1);
    weak.update("apples", |count| *count = count.map(|count| count + 1))?;
    weak.set_mode(Mode::Strong)?;
    assert_eq!(weak.get("apples")?, Some(401));
    client.close()
}
