//! The settings that docs/cluster.md shows.

use flecc::blocking::Client;
use flecc::{ComponentSpec, KeyType};
use flecc_postgres::DatabaseUrl;
use flecc_tests::Postgres;

use crate::served::{Served, configured, examples, secret, serve};

#[test]
fn the_cluster_pages_settings_work() {
    let settings = examples(include_str!("../../../docs/cluster.md"));
    // Its hosts are made up, so the store's URL is only read, and the environment names another.
    let store = settings.lines().find_map(|line| line.strip_prefix("store = ")).unwrap().trim_matches('"');
    assert_eq!(store.parse::<DatabaseUrl>().unwrap().to_string(), "postgres://db-1.internal,db-2.internal/flecc");
    let (folder, database) = (configured(&settings), Postgres::shared().database());
    let served =
        Served::start(serve(folder.path()).env("FLECC_STORE", database.url()).env("SHOP_TOKEN", secret("shop")));
    assert_eq!(database.sql("SELECT url FROM flecc.nodes"), "http://flecc-1.internal:7420");

    let client = Client::builder(&served.url).token(secret("shop")).connect().unwrap();
    client.define("shop", ComponentSpec::new().property("stock", KeyType::String)).unwrap();
    client.map::<String, u32>("shop", "stock").unwrap().insert("apples", 5).unwrap();
    let balanced = served.http().token("shop").host("flecc.internal");
    assert_eq!(balanced.get("/v1/components/shop/items/stock/apples").json()["value"], 5);
}
