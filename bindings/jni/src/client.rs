//! A client's operations.

use flecc::{Client, Result};
use flecc_directory::Directory;

use crate::bytes::Reader;
use crate::handles::{self, Resource};
use crate::pending::{Reply, begin, done};

impl Resource for Client {
    const NAME: &str = "client";
}

pub fn connect(_: u64, arguments: &mut Reader) -> Result<Reply> {
    let mut builder = Client::builder(arguments.text()?);
    if let Some(token) = arguments.read::<Option<String>>()? {
        builder = builder.token(token);
    }
    for _ in 0..arguments.count()? {
        builder = builder.trust_pem(arguments.text()?);
    }
    begin(async move { builder.connect().await.map(handles::insert) })
}

pub fn embed(directory: u64, _: &mut Reader) -> Result<Reply> {
    done(handles::insert(Client::embedded(&*handles::get::<Directory>(directory)?)?))
}

pub fn define(client: u64, arguments: &mut Reader) -> Result<Reply> {
    let (client, component, spec) = (handles::get::<Client>(client)?, arguments.read::<String>()?, arguments.read()?);
    begin(async move { client.define(&component, spec).await })
}

pub fn conflicts(client: u64, arguments: &mut Reader) -> Result<Reply> {
    let (client, component) = (handles::get::<Client>(client)?, arguments.read::<String>()?);
    begin(async move { client.conflicts(&component).await })
}

pub fn statistics(client: u64, _: &mut Reader) -> Result<Reply> {
    let statistics = handles::get::<Client>(client)?.statistics();
    done((statistics.messages_sent, statistics.messages_received, statistics.renewals))
}

pub fn close(client: u64, arguments: &mut Reader) -> Result<Reply> {
    let (client, deadline) = (handles::get::<Client>(client)?, arguments.deadline()?);
    begin(async move { client.close_views(true, deadline).await })
}
