//! A process that keeps idle views open until its standard input ends.

use std::io;
use std::ops::Range;
use std::process::ExitCode;
use std::sync::atomic::{AtomicUsize, Ordering};

use flecc::blocking::Client;
use flecc::{Event, PropertySet};
use flecc_benchmarks::Result;

use crate::{COMPONENT, PROPERTY};

static DISCONNECTIONS: AtomicUsize = AtomicUsize::new(0);

/// Opens a strong view of each key, `sharing` to a connection, and has each take a grant. Fails if
/// one loses its connection, since the server would then have been measured with fewer views.
pub fn run(url: &str, keys: Range<i64>, sharing: usize) -> Result<ExitCode> {
    let mut views = Vec::new();
    for keys in keys.collect::<Vec<_>>().chunks(sharing) {
        let client = Client::connect(url)?;
        for key in keys {
            let builder = client.view(COMPONENT, PropertySet::item(PROPERTY, key)).name(&format!("view-{key}"));
            let view = builder.on_event(count_disconnection).open_map::<i64, String>()?;
            view.get(key)?;
            views.push(view);
        }
    }
    println!("ready");
    io::copy(&mut io::stdin(), &mut io::sink())?;
    // Nothing is measured any more, and closing thousands of connections one by one takes long.
    std::mem::forget(views);
    match DISCONNECTIONS.load(Ordering::SeqCst) {
        0 => Ok(ExitCode::SUCCESS),
        count => Err(format!("idle views lost their connection {count} times").into()),
    }
}

fn count_disconnection(event: Event) {
    DISCONNECTIONS.fetch_add(usize::from(matches!(event, Event::Disconnected(_))), Ordering::SeqCst);
}
